// Derivatives of entries' log-likelihoods in the predictor and in their family's own parameters.
// A family gives those in the predictor, and the summed gradient in its parameters. Central
// differences give the rest, so that it needs no code for inference.
#pragma once

#include "expfa/families/probe.hpp"
#include "expfa/numeric/algebra.hpp"

namespace expfa {

class Derivatives {
 public:
  Derivatives(Index size, Index most_params);

  // Once the probe's inputs are set. It leaves the probe's terms at `params`.
  void evaluate(const Family& family, const double* params);

  Probe<double> probe;
  // One row a parameter, and one value an entry:
  DenseMatrix score;
  DenseMatrix equation;       // what the fit sums to zero: the score, or Pearson's equation
  DenseMatrix slope_drop;     // minus the slope's derivative in the parameter
  DenseMatrix equation_drop;  // minus the equation's derivative in the predictor
  // Minus the Jacobian of the equations in the parameters, summed with the probe's frequencies.
  DenseMatrix stiffness;

 private:
  Vector pearson_equation(const Family& family, const double* params, double shift);
};

}  // namespace expfa
