#include "expfa/sweep/survey.hpp"

#include <mutex>

#include "expfa/sweep/partition.hpp"

namespace expfa {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr Index kRows = kTileRows<double>;
// Column facts stay in lanes for this many rows.
constexpr Index kBatchRows = 16 * kRows;

using Facts = std::array<Lane, kColumnFacts>;

// A pack of weights, which costs nothing where all are known to be 1.
template <bool Weighted>
struct Entry {
  Lane weight;

  explicit Entry(const double* weights) : weight(Weighted ? Lane::load(weights) : Lane(1.0)) {}
  [[nodiscard]] Lane weigh(Lane value) const { return Weighted ? weight * value : value; }
  [[nodiscard]] Lane keep(Lane value, double if_missing = 0) const {
    return Weighted ? select(weight > 0.0, value, Lane(if_missing)) : value;
  }
};

class SurveyTask {
 public:
  SurveyTask(const Problem<double>& problem, double* row_facts, double* column_facts)
      : problem_(problem),
        row_facts_(row_facts),
        column_facts_(column_facts),
        evaluator_(problem),
        lanes_(kStripColumns) {}

  void run(Range batch) {
    const Block& block = problem_.block;
    Buffer<double> of_rows(kRowFacts * kBatchRows);
    Cloud<double> cloud(problem_.layout);
    problem_.columns().for_each_piece(kStripColumns, [&](Range strip) {
      std::fill_n(lanes_.begin(), strip.size(),
                  Facts{0.0, 0.0, 0.0, 0.0, 0.0, 0.0, kInfinity, -kInfinity});
      batch.for_each_piece(kRows, [&](Range positions) {
        cloud.place(block, block.tile<double>(positions));
        double* totals = &of_rows[positions.begin - batch.begin];
        evaluator_.for_each_tile(cloud.rows, strip, [&](Range tile) {
          evaluator_.constant(tile);
          Facts* lanes = column_facts_ != nullptr ? &lanes_[tile.begin - strip.begin] : nullptr;
          if (evaluator_.strip().weights(tile.begin).stride != 0) {
            add_tile<true>(cloud, tile, totals, lanes);
          } else {
            add_tile<false>(cloud, tile, totals, lanes);
          }
        });
      });
      if (column_facts_ != nullptr) write_columns(strip);
    });
    for (Index fact = 0; fact < kRowFacts; ++fact) {
      std::copy_n(&of_rows[fact * kBatchRows], batch.size(),
                  row_facts_ + fact * block.rows + batch.begin);
    }
  }

 private:
  template <bool Weighted>
  void add_tile(const Cloud<double>& cloud, Range tile, double* totals, Facts* lanes) const {
    add_rows<Weighted>(tile, cloud.rows.width, totals);
    if (lanes != nullptr) add_columns<Weighted>(cloud, tile, lanes);
  }

  template <bool Weighted>
  void add_rows(Range tile, Index width, double* totals) const {
    const Strip<double>& strip = evaluator_.strip();
    const auto x = strip.values(tile.begin);
    const auto w = strip.weights(tile.begin);
    const auto offset = strip.offsets(tile.begin);
    for (Index i = 0; i < width; i += Lane::kSize) {
      std::array<Lane, kRowFacts> sums{0.0, 0.0, 0.0, 0.0};
      Lane lightest = 0.0;
      Lane poison = 0.0;  // stays 0 while all is finite
      for (Index j = 0; j < tile.size(); ++j) {
        const Entry<Weighted> entry{w[j] + i};
        lightest = min(lightest, entry.weight);
        poison = fma(entry.weigh(Lane::load(offset[j] + i)), Lane(0.0), poison);
        sums[kConstant] += Lane::load(evaluator_.value()[j] + i);
        sums[kObserved] += entry.keep(Lane(1.0));
        sums[kTotal] += entry.keep(Lane::load(x[j] + i));
        sums[kExposure] += entry.keep(Lane::broadcast(problem_.features(tile.begin + j)));
      }
      sums[kConstant] += poison | (lightest < 0.0);
      for (Index fact = 0; fact < kRowFacts; ++fact) {
        double* at = totals + fact * kBatchRows + i;
        (Lane::load(at) + sums[fact]).store(at);
      }
    }
  }

  template <bool Weighted>
  void add_columns(const Cloud<double>& cloud, Range tile, Facts* lanes) const {
    const Strip<double>& strip = evaluator_.strip();
    const auto values = strip.values(tile.begin);
    const auto weights = strip.weights(tile.begin);
    const auto offsets = strip.offsets(tile.begin);
    for (Index j = 0; j < tile.size(); ++j) {
      Facts facts = lanes[j];
      for (Index i = 0; i < cloud.rows.width; i += Lane::kSize) {
        const Lane x = Lane::load(values[j] + i);
        const Entry<Weighted> entry{weights[j] + i};
        const Lane count = entry.keep(Lane::load(&cloud.frequency[i]));
        const Lane weight = entry.weigh(count);
        facts[kCount] += count;
        facts[kWeight] += weight;
        facts[kWeightedSum] += weight * x;
        facts[kWeightedOffset] += weight * Lane::load(offsets[j] + i);
        facts[kFractions] += (floor(x) < x) & count;
        facts[kNonzeros] += unless(equal(x, Lane(0.0)), count);
        facts[kMinimum] = min(facts[kMinimum], entry.keep(x, kInfinity));
        facts[kMaximum] = max(facts[kMaximum], entry.keep(x, -kInfinity));
      }
      lanes[j] = facts;
    }
  }

  void write_columns(Range strip) {
    for (Index j = 0; j < strip.size(); ++j) {
      const auto at = [&](Index fact) -> double& {
        return column_facts_[fact * problem_.block.columns + strip.begin + j];
      };
      for (Index fact = 0; fact < kMinimum; ++fact) at(fact) += sum(lanes_[j][fact]);
      at(kMinimum) = std::min(at(kMinimum), smallest(lanes_[j][kMinimum]));
      at(kMaximum) = std::max(at(kMaximum), largest(lanes_[j][kMaximum]));
    }
  }

  const Problem<double>& problem_;
  double* row_facts_;
  double* column_facts_;
  TileEvaluator<double> evaluator_;
  Buffer<Facts> lanes_;
};

}  // namespace

void survey(const Problem<double>& problem, double* row_facts, double* column_facts) {
  const Index p = problem.block.columns;
  const Index size = column_facts != nullptr ? kColumnFacts * p : 0;
  OrderedSum total(problem.block.rows, 8, column_facts, size);
  // Extremes do not add, but any order gives the same.
  std::vector<double> extremes(2 * p, kInfinity);
  std::fill_n(&extremes[p], p, -kInfinity);
  const std::vector<double> none = extremes;
  std::mutex mutex;
  total.run(problem.executor, 1, problem.flops(), [&](Range rows, Index /*part*/, double* sums) {
    if (size > 0) std::ranges::copy(none, sums + kMinimum * p);
    SurveyTask task(problem, row_facts, size > 0 ? sums : nullptr);
    rows.for_each_piece(kBatchRows, [&](Range batch) { task.run(batch); });
    const std::scoped_lock lock(mutex);
    for (Index j = 0; size > 0 && j < p; ++j) {
      extremes[j] = std::min(extremes[j], sums[kMinimum * p + j]);
      extremes[p + j] = std::max(extremes[p + j], sums[kMaximum * p + j]);
    }
  });
  if (size > 0) std::ranges::copy(extremes, column_facts + kMinimum * p);
}

}  // namespace expfa
