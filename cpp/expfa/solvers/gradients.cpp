#include "expfa/solvers/gradients.hpp"

#include "expfa/sweep/rows.hpp"

namespace expfa {
namespace {

constexpr Posterior kPoint{.diagonal = false, .averaged = false};
constexpr Wanted kGradientOnly{.curvature = false, .normaliser = true, .values = false};

// With S = H^-1 at the mode, the bound for N(m, e S), maximised over m, is the joint density at the
// mode less e tr(S H) / 2, to first order in e. The gradient of tr(S H) at fixed S is that of
// log det H. So a difference in e gives the correction, with no third derivative of any family.
template <class T>
void add_determinant_gradient(const Pass<T>& at_mode, const T* modes, double* sums) {
  constexpr double kShrink = Pack<T>::kDouble ? 1e-4 : 2e-2;
  const Pass<T> narrow(at_mode.block, at_mode.model, Posterior{}, at_mode.executor);
  const Index size = narrow.layout.state();
  const Index rank = narrow.layout.rank;
  std::vector<T> shrunk(modes, modes + narrow.block.rows * size);
  for (Index i = 0; i < narrow.block.rows; ++i) {
    for (Index k = rank; k < size; ++k) shrunk[i * size + k] *= static_cast<T>(kShrink);
  }
  std::vector<T> moved(shrunk.size());
  const RowOptions one_step{.tolerance = std::numeric_limits<double>::infinity(), .max_steps = 1};
  update_rows(narrow, one_step, shrunk.data(), moved.data());
  for (Index i = 0; i < narrow.block.rows; ++i)
    std::copy_n(&moved[i * size], rank, &shrunk[i * size]);

  std::vector<double> widened(SumsLayout(narrow.model, narrow.layout).size());
  sum_columns(narrow, shrunk.data(), kGradientOnly, widened.data());
  for (Index k = 0; k < std::ssize(widened); ++k) sums[k] += (widened[k] - sums[k]) / kShrink;
}

}  // namespace

template <class T>
void estimate_gradient(Gradient kind, const Block& block, const Model& model, const Nodes& draws,
                       T* states, double* sums, Executor& executor) {
  const Pass<T> pass(block, model, kPoint, executor);
  const Layout& layout = pass.layout;
  if (kind == Gradient::kSimulated) {
    std::vector<T> priors(block.rows * layout.state());
    for (Index i = 0; i < block.rows; ++i) {
      for (Index a = 0; a < layout.rank; ++a) {
        priors[i * layout.state() + layout.rank + layout.variance_at(a)] = 1;
      }
    }
    integrate(pass, priors.data(), draws, {.reweight = true, .gradient_only = true, .sums = sums});
    return;
  }
  // The correction magnifies the modes' error, which is about the tolerance, by 1 / kShrink.
  const double for_correction = Pack<T>::kDouble ? 1e-9 : 1e-6;
  update_rows(pass, {.tolerance = kind == Gradient::kLaplace ? for_correction : 1e-4}, states,
              states);
  if (kind == Gradient::kSampling) {
    integrate(pass, states, draws, {.reweight = false, .gradient_only = true, .sums = sums});
    return;
  }
  sum_columns(pass, states, kGradientOnly, sums);
  if (kind == Gradient::kLaplace) add_determinant_gradient(pass, states, sums);
}

template void estimate_gradient(Gradient, const Block&, const Model&, const Nodes&, float*, double*,
                                Executor&);
template void estimate_gradient(Gradient, const Block&, const Model&, const Nodes&, double*,
                                double*, Executor&);

}  // namespace expfa
