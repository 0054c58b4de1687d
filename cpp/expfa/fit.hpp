// The library's entry: a table and a family for each column in, an identified factor model out.
//
//   x_ij ~ family_j(eta_ij),  eta_ij = offset_ij + intercept_j + slopes_j . covariates_i
//                                      + loadings_j . z_i,  z_i ~ N(0, I).
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "expfa/data/block.hpp"
#include "expfa/families/family.hpp"
#include "expfa/solvers/adam_options.hpp"

namespace expfa {

enum class Solver {
  kVariational,  // maximises a lower bound, with a Gaussian posterior for each row
  kEm,           // goes on from there to the likelihood's maximum, by Gauss-Hermite cubature
  kAdam,         // climbs the likelihood on random batches of rows
};

struct Options {
  Index rank = 2;
  Solver solver = Solver::kVariational;
  // Of the normal prior on each loading; infinity is none. By default it is 2.5, but
  // Gaussian columns, whose loadings have the data's units, get none.
  std::optional<double> loading_prior_sd;
  bool shared_dispersion = false;  // among the columns of one family
  Index max_iter = 1000;
  double tol = 1e-7;          // the forecast gain at which to stop, in nats an observed entry
  bool single_first = false;  // whether early sweeps may be in single precision, which is faster
  int nodes = 7;              // along each factor, for EM
  AdamOptions adam;
  std::uint64_t seed = 0;
  int threads = 1;                     // the result has the same bits on any number
  std::function<void(double)> report;  // is told each iteration's objective, and may throw
};

struct FitSummary {
  double objective = 0;  // the log-likelihood or its bound, plus the log prior less its constant
  Index iterations = 0;  // of the solver's last stage
  bool converged = false;
};

// Matrices are row-major. The loadings' columns are orthogonal and in order of length, and the
// largest entry of each is positive.
struct Result {
  std::vector<double> loadings;     // columns x rank
  std::vector<double> intercepts;   // 0 where thresholds take their place
  std::vector<double> slopes;       // columns x covariates
  std::vector<double> dispersions;  // 1 where a family has none
  // All of each column's own parameters, such as its dispersion or its thresholds.
  std::vector<std::vector<double>> family_estimates;
  std::vector<double> scores;  // rows x rank: the posterior modes
  FitSummary summary;
};

// `families` has one for each column, or one for all. A NaN in the data is a missing entry.
// Throws std::invalid_argument for a bad option or a value that its family cannot take, and
// std::domain_error if the likelihood overflows.
EXPFA_PUBLIC Result fit(const Block& data, std::span<const FamilySpec> families,
                        const Options& options = {});

}  // namespace expfa
