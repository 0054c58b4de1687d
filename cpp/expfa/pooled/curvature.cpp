#include "expfa/pooled/curvature.hpp"

#include <algorithm>

#include "expfa/numeric/elementary.hpp"
#include "expfa/pooled/tiles.hpp"
#include "expfa/sweep/partition.hpp"

namespace expfa::pooled {
namespace {

// A move may lose this share of its linear gain beyond what its quadratic model does.
constexpr double kExcessShare = 0.25;
constexpr double kShortening = 0.7;
constexpr int kMostShortenings = 12;

// The pools' packed matrices, summed with some columns' weights. Single precision serves, since the
// weights are scaled to add to 1.
class Mixture {
 public:
  static constexpr Index kColumns = 16;

  Mixture(const Buffer<float>& matrices, Index pools)
      : matrices_(matrices),
        pools_(pools),
        size_(std::ssize(matrices) / pools),
        shares_(pools * kColumns),
        mixed_(size_ * kColumns) {}

  // `weights` has a row for each pool. Negative ones count as 0.
  void mix(Panel<const double> weights, Range columns) {
    first = columns.begin;
    totals.fill(0);
    for (Index s = 0; s < pools_; ++s) {
      for (Index j = 0; j < columns.size(); ++j) totals[j] += std::max(weights[s][first + j], 0.0);
    }
    std::array<double, kColumns> inverses{};
    std::ranges::transform(totals, inverses.begin(), [](double x) { return 1 / (x + 1e-300); });
    for (Index s = 0; s < pools_; ++s) {
      for (Index j = 0; j < columns.size(); ++j) {
        shares_[s * kColumns + j] =
            static_cast<float>(std::max(weights[s][first + j], 0.0) * inverses[j]);
      }
    }
    alignas(64) static constexpr float kZeros[kColumns] = {};
    multiply<float>(size_, kColumns, pools_, {matrices_.data(), 1, size_},
                    {shares_.data(), kColumns}, {kZeros, 0}, {mixed_.data(), kColumns});
  }

  // Of the mixture, for the lanes from `column` on.
  [[nodiscard]] Lane entry(Index k, Index column) const {
    return gather(&mixed_[k * kColumns + column - first]);
  }

  Index first = -kColumns;
  std::array<double, kColumns> totals{};

 private:
  const Buffer<float>& matrices_;
  Index pools_, size_;
  Buffer<float> shares_, mixed_;
};

}  // namespace

void complete_gradient(const Model& model, const Pooling& pooling, double* sums,
                       Executor& executor) {
  const PooledLayout at(model, pooling);
  const Index rank = model.rank;
  const Buffer<float> shapes = packed_squares<float>(pooling.row_shapes, rank);
  for_each_panel(executor, at.columns, triangle(rank) / 2, [&](Range panel) {
    Mixture mixture(shapes, at.row_pools);
    Buffer<Lane> loadings(rank);
    Buffer<Lane> pull(rank);
    panel.for_each_piece(Lane::kSize, [&](Range group) {
      if (group.begin >= mixture.first + Mixture::kColumns) {
        mixture.mix({sums + at.of(at.scaled_masses(), 0), at.columns},
                    Range{group.begin, panel.end}.piece(0, Mixture::kColumns));
      }
      for (Index a = 0; a < rank; ++a) {
        loadings[a] =
            gather(model.coefficients[group.begin] + model.fixed + a, at.terms, group.size());
        Lane own = mixture.entry(packed(a, a), group.begin) * loadings[a];
        for (Index b = 0; b < a; ++b) {
          const Lane entry = mixture.entry(triangle(a) + b, group.begin);
          own = fma(entry, loadings[b], own);
          pull[b] = fma(entry, loadings[a], pull[b]);
        }
        pull[a] = own;
      }
      const Lane total = Lane::load(&mixture.totals[group.begin - mixture.first]);
      for (Index a = 0; a < rank; ++a) {
        double* gradient = sums + at.of(at.gradient + model.fixed + a, group.begin);
        scatter(gather(gradient, 1, group.size()) - total * pull[a], gradient, 1, group.size());
      }
    });
  });
}

PooledCurvature::PooledCurvature(const PooledLayout& at, const double* sums, PriorCurvature prior)
    : at_(at),
      sums_(sums),
      prior_(prior),
      means_(at.row_pools, at.terms),
      variances_(at.row_pools) {
  Squares moments = Eigen::Map<const DenseMatrix>(sums + at.moments() + at.pool_moments(0),
                                                  at.row_pools, at.terms * at.terms);
  for (Index s = 0; s < at.row_pools; ++s) {
    DenseMap own = square(moments, s, at.terms);
    if (const double mass = own(0, 0); mass > 0) {
      own /= mass;
    } else {
      own.setIdentity();
    }
    means_.row(s) = own.row(0);
    variances_[s] = (own.trace() - own.row(0).squaredNorm()) / static_cast<double>(at.terms - 1);
  }
  moments_ = packed_squares<float>(moments, at.terms);
}

CurvatureReader PooledCurvature::reader() const {
  return [this, mixture = Mixture(moments_, at_.row_pools), exact = Buffer<Lane>(at_.terms),
          pooled = Buffer<Lane>(at_.terms)](Range group, Lane* out) mutable {
    if (group.begin >= mixture.first + Mixture::kColumns) {
      mixture.mix({sums_ + at_.of(at_.masses(), 0), at_.columns},
                  Range{group.begin, at_.columns}.piece(0, Mixture::kColumns));
    }
    const auto first_moment = [&](Index a) {
      return gather(sums_ + at_.of(at_.curvature + a, group.begin), 1, group.size());
    };
    const Lane mass = Lane::load(&mixture.totals[group.begin - mixture.first]);
    // Where much of C is negative, its first moment means nothing.
    const Lane concave = first_moment(0) > 0.5 * mass;
    const Lane inverse = Lane(1.0) / first_moment(0);
    for (Index a = 0; a < at_.terms; ++a) {
      pooled[a] = mixture.entry(triangle(a), group.begin);
      exact[a] = select(concave, first_moment(a) * inverse, pooled[a]);
      for (Index b = 0; b <= a; ++b) {
        const Index k = triangle(a) + b;
        out[k] =
            mass * fma(exact[a], exact[b], mixture.entry(k, group.begin) - pooled[a] * pooled[b]);
      }
    }
    if (prior_.slopes != nullptr) add_prior(group, out);
  };
}

void PooledCurvature::add_prior(Range columns, Lane* matrices) const {
  const Lane unit = gather(prior_.units + columns.begin, 1, columns.size());
  const Lane weight = Lane(1.0) / (unit * unit);
  matrices[0] += gather(prior_.intercepts + columns.begin, 1, columns.size());
  for (Index a = 1; a < at_.terms; ++a) {
    Lane* row = matrices + triangle(a);
    const double* own = &(*prior_.slopes)(a, 0);
    for (Index b = 1; b <= a; ++b) row[b] = fma(weight, Lane::broadcast(own + b), row[b]);
  }
}

Vector PooledCurvature::trusted_shares(const DenseView& moves, const Vector& slopes,
                                       const Vector& skews, Executor& executor) const {
  Vector shares(at_.columns);
  for_each_panel(executor, at_.columns, at_.row_pools, [&](Range panel) {
    const auto own = moves.middleRows(panel.begin, panel.size());
    const DenseMatrix shifts = times(own, means_.transpose());
    const Vector squares = own.rightCols(at_.terms - 1).rowwise().squaredNorm();
    Range{0, panel.size()}.for_each_piece(Lane::kSize, [&](Range group) {
      const Index first = panel.begin + group.begin;
      const Lane skew = gather(&skews[first], 1, group.size());
      const Lane allowed =
          kExcessShare * skew * skew * abs(gather(&slopes[first], 1, group.size()));
      const Lane square = gather(&squares[group.begin], 1, group.size());
      Lane share = 1.0;
      for (int attempt = 0; attempt < kMostShortenings; ++attempt) {
        const Lane rate = share * skew;
        Lane excess = 0.0;
        for (Index s = 0; s < at_.row_pools; ++s) {
          const Lane mean = rate * gather(&shifts(group.begin, s), at_.row_pools, group.size());
          const Lane widening = 0.5 * variances_[s] * rate * rate * square;
          const Lane beyond = exp(mean + widening) - (1.0 + mean + 0.5 * mean * mean + widening);
          const Lane mass = gather(sums_ + at_.of(at_.masses() + s, first), 1, group.size());
          excess = fma(mass, max(beyond - 1e-12, Lane(0.0)), excess);
        }
        const Lane too_long = excess > share * allowed;
        if (!any(too_long)) break;
        share = select(too_long, kShortening * share, share);
      }
      scatter(share, &shares[first], 1, group.size());
    });
  });
  return shares;
}

}  // namespace expfa::pooled
