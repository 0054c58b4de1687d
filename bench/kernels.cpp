// The sweep's cost for an entry, and its share of the rate of OpenBLAS's GEMM in the same run.
// A sweep at rank q does 8 k flops of matrix products an entry, with k = 1 + q + q (q + 1) / 2.
// Adam's gradients are measured in the same way, from modes that need one step.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <chrono>
#include <numeric>
#include <optional>
#include <random>

#include "expfa/solvers/draws.hpp"
#include "expfa/solvers/gradients.hpp"
#include "expfa/sweep/columns.hpp"
#include "expfa/sweep/rows.hpp"

// NOLINTBEGIN(readability-identifier-naming): BLAS's names
extern "C" {
void sgemm_(const char*, const char*, const int*, const int*, const int*, const float*,
            const float*, const int*, const float*, const int*, const float*, float*, const int*);
void dgemm_(const char*, const char*, const int*, const int*, const int*, const double*,
            const double*, const int*, const double*, const int*, const double*, double*,
            const int*);
}
// NOLINTEND(readability-identifier-naming)

namespace {

using namespace expfa;

constexpr Index kRows = 2048;
constexpr Index kColumns = 1024;

template <class Job>
double seconds(const Job& job) {
  const auto start = std::chrono::steady_clock::now();
  job();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

template <class T>
class Gemm {
 public:
  double flops_per_second() {
    const T one = 1;
    const T zero = 0;
    const auto multiply = [&](auto* gemm) {
      gemm("N", "N", &kOrder, &kOrder, &kOrder, &one, in_.data(), &kOrder, in_.data(), &kOrder,
           &zero, out_.data(), &kOrder);
    };
    return 2.0 * kOrder * kOrder * kOrder / seconds([&] {
             if constexpr (Pack<T>::kDouble) {
               multiply(dgemm_);
             } else {
               multiply(sgemm_);
             }
           });
  }

 private:
  static constexpr int kOrder = 960;
  std::vector<T> in_ = std::vector<T>(std::size_t{kOrder} * kOrder, 1);
  std::vector<T> out_ = in_;
};

// Counts from the Poisson model, cut off at `largest`.
template <class T>
std::vector<T> simulate(const Model& model, T largest, std::mt19937& rng) {
  std::normal_distribution<double> normal;
  std::vector<T> x(kRows * kColumns);
  std::vector<double> z(model.rank);
  for (Index i = 0; i < kRows; ++i) {
    std::ranges::generate(z, [&] { return normal(rng); });
    for (Index j = 0; j < kColumns; ++j) {
      const double* c = model.coefficients[j];
      std::poisson_distribution<int> count(
          std::exp(std::inner_product(z.begin(), z.end(), c + 1, *c)));
      x[i * kColumns + j] = std::min(static_cast<T>(count(rng)), largest);
    }
  }
  return x;
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

constexpr Index kDraws = AdamOptions{}.draws;

// In the matrix products for one entry.
Index product_flops(const Layout& layout, std::optional<Gradient> gradient) {
  const Index sweep = 8 * (1 + layout.state());
  if (!gradient) return sweep;
  const Index at_mode = 2 * (layout.terms() + layout.state());
  const Index at_point = 4 * layout.terms();
  return at_mode + (gradient == Gradient::kLaplace ? at_point + sweep : kDraws * at_point);
}

template <class T>
void sweep(benchmark::State& state, const FamilySpec& spec, std::optional<Gradient> gradient) {
  const Index rank = state.range(0);
  std::seed_seq seed{0};
  std::mt19937 rng(seed);
  std::normal_distribution<double> normal(0, 0.3);
  std::vector<double> coefficients(kColumns * (1 + rank));
  std::ranges::generate(coefficients, [&] { return normal(rng); });
  const std::vector<double> shapes(kColumns, -1.0);
  const auto family = make_family(spec);
  const std::vector<const Family*> families(kColumns, family.get());
  const Model model{families, {coefficients.data(), 1 + rank}, {shapes.data(), 1}, 1, rank};

  const std::vector<T> x = simulate<T>(model, spec.name == "binomial" ? 1 : 1e6, rng);
  const auto values = make_dense(x.data(), kColumns, 1);
  const Block block{
      .rows = kRows, .columns = kColumns, .values = values.get(), .may_have_nan = false};
  Executor executor(1);
  const Layout layout(model, Posterior{});
  std::vector<T> states(kRows * layout.state());
  std::vector<double> sums(SumsLayout(model, layout).size());
  std::vector<double> pool(kRows);
  std::ranges::generate(pool, [&] { return normal(rng) / normal.stddev(); });
  const auto run = [&](const T* start) {
    if (gradient) {
      return estimate_gradient(*gradient, block, model, Draws(pool, kDraws, 0), states.data(),
                               sums.data(), executor);
    }
    const Pass<T> pass(block, model, Posterior{}, executor);
    update_rows(pass, {.tolerance = 0.02}, start, states.data());
    sum_columns(pass, states.data(), {}, sums.data());
  };
  run(nullptr);

  // GEMM and sweep take turns, so that a slow spell of the machine falls on both.
  Gemm<T> gemm;
  const auto flops = static_cast<double>(product_flops(layout, gradient) * kRows * kColumns);
  std::vector<double> times;
  std::vector<double> shares;
  while (state.KeepRunning()) {
    const double rate = gemm.flops_per_second();
    times.push_back(seconds([&] { run(states.data()); }));
    shares.push_back(flops / times.back() / rate);
    state.SetIterationTime(times.back());
  }
  state.counters["ns_per_entry"] = 1e9 * median(times) / (kRows * kColumns);
  state.counters["share_median"] = median(shares);
  state.counters["share_least"] = std::ranges::min(shares);
  state.counters["share_most"] = std::ranges::max(shares);
}

template <class T>
void add(const FamilySpec& spec, const char* label, std::initializer_list<Index> ranks,
         std::optional<Gradient> gradient = {}) {
  auto* runs = benchmark::RegisterBenchmark((spec.name + label).c_str(), sweep<T>, spec, gradient);
  for (const Index rank : ranks) runs->Arg(rank);
  runs->UseManualTime()->Iterations(21)->Unit(benchmark::kMillisecond);
}

}  // namespace

int main(int argc, char** argv) {
  const auto add_both = [](const FamilySpec& spec, std::initializer_list<Index> ranks) {
    add<double>(spec, "/float64", ranks);
    add<float>(spec, "/float32", ranks);
  };
  add_both({"poisson", "log"}, {3, 10});
  add_both({"binomial", "logit", {1}}, {3});
  add_both({"negative_binomial", "log"}, {3});
  add<float>({"poisson", "log"}, ", Laplace gradient/float32", {10}, Gradient::kLaplace);
  add<float>({"poisson", "log"}, ", gradient from 50 draws/float32", {10}, Gradient::kSampling);
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
