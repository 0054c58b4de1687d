#include "expfa/sweep/tiers.hpp"

#include <cmath>
#include <stdexcept>

#include "expfa/numeric/elementary.hpp"
#include "expfa/sweep/partition.hpp"
#include "expfa/sweep/sums.hpp"

namespace expfa {
namespace {

// A node with less posterior weight in every row of a tile is passed over.
constexpr double kLeastWeight = 1e-10;

template <class T>
class TierTask {
  using P = Pack<T>;
  static constexpr Index kRows = kTileRows<T>;

 public:
  TierTask(const Pass<T>& pass, const Tiers& tiers, double* sums)
      : pass_(pass),
        tiers_(tiers),
        at_(pass.model, pass.layout),
        sums_(sums),
        fixed_(pass.layout.fixed),
        active_(fixed_ + tiers.general + 1),
        nodes_(tiers.nodes()),
        evaluator_(pass),
        centre_(pass.layout),
        batch_(pass.layout),
        root_(triangle(pass.layout.rank) * kRows),
        weights_(nodes_ * tiers.specific() * kRows),
        outer_(tiers.outer_nodes() * kRows),
        lanes_(kTileColumns * lane_sums() * P::kSize),
        moments_(tiers.specific() * triangle(active_) * P::kSize),
        statistics_(kTileColumns * (at_.vectors - at_.statistics)) {}

  void run(Range positions, const T* states, double* log_likelihoods) {
    centre_.place(pass_.block, pass_.block.template tile<T>(positions));
    centre_.read_states(
        [&](Index i) { return states + (positions.begin + i) * pass_.layout.state(); });
    batch_.place(pass_.block, centre_.rows);
    factorise();
    score_nodes();
    normalise_weights();
    std::copy_n(totals_.begin(), positions.size(), log_likelihoods + positions.begin);
    if (sums_ == nullptr) return;
    add_moments();
    evaluator_.for_each_tile(batch_.rows, pass_.columns(), [&](Range tile) { add_tile(tile); });
  }

 private:
  [[nodiscard]] Index width() const { return centre_.rows.width; }
  // A column's value, gradient and curvature, in the terms that it can have.
  [[nodiscard]] Index lane_sums() const { return 1 + active_ + triangle(active_); }
  [[nodiscard]] Index term_of(Index active, Index cluster) const {
    if (active < fixed_) return active;
    return fixed_ + tiers_.order[active - fixed_ + (active == active_ - 1 ? cluster : 0)];
  }
  double* weights(Index node, Index cluster) {
    return &weights_[(node * tiers_.specific() + cluster) * kRows];
  }
  [[nodiscard]] double coordinate(Index node, Index axis) const {
    const Index inner = tiers_.inner_nodes();
    return axis < tiers_.general ? tiers_.outer.points[node / inner * tiers_.general + axis]
                                 : tiers_.inner.points[node % inner];
  }

  // The Cholesky factor of S in the tiers' order, which is 0 between specific factors.
  void factorise() {
    const Index rank = pass_.layout.rank;
    Buffer<Lane> matrix(triangle(rank));
    for (Index i = 0; i < width(); i += Lane::kSize) {
      for (Index a = 0; a < rank; ++a) {
        for (Index b = 0; b <= a; ++b) {
          const Index k = packed(tiers_.order[a], tiers_.order[b]);
          matrix[packed(a, b)] = gather(centre_.term(at_.terms + k) + i);
        }
      }
      cholesky(matrix.data(), rank, 1e-30);
      (0.5 * log_determinant(matrix.data(), rank)).store(&totals_[i]);
      for (Index k = 0; k < triangle(rank); ++k) scatter(matrix[k], &root_[k * kRows + i]);
    }
  }

  void move_to(Index node) {
    for (Index a = 0; a < pass_.layout.rank; ++a) {
      const Index term = fixed_ + tiers_.order[a];
      for (Index i = 0; i < width(); i += P::kSize) {
        const auto along = [&](Index b) {
          return P::load(&root_[packed(a, b) * kRows + i]) * coordinate(node, b);
        };
        P z = P::load(centre_.term(term) + i) + along(a);
        for (Index b = 0; b < std::min(a, tiers_.general); ++b) z += along(b);
        z.store(batch_.term(term) + i);
      }
    }
  }

  // log(weight N(z; 0, I) / N(t; 0, I)) for some axes of the batch's node.
  void write_density_ratio(Index node, Range axes, double weight, double* out) const {
    for (Index i = 0; i < width(); i += Lane::kSize) {
      Lane ratio = std::log(weight);
      for (Index a = axes.begin; a < axes.end; ++a) {
        const Lane t = coordinate(node, a);
        const Lane z = gather(batch_.term(fixed_ + tiers_.order[a]) + i);
        ratio += 0.5 * (t - z) * (t + z);
      }
      ratio.store(out + i);
    }
  }

  void write_density_ratios(Index node) {
    const Index inner = tiers_.inner_nodes();
    if (node % inner == 0) {
      write_density_ratio(node, {0, tiers_.general}, tiers_.outer.weights[node / inner],
                          &outer_[node / inner * kRows]);
    }
    for (Index c = 0; c < tiers_.specific(); ++c) {
      write_density_ratio(node, {tiers_.general + c, tiers_.general + c + 1},
                          tiers_.inner.weights[node % inner], weights(node, c));
    }
  }

  void score_nodes() {
    evaluator_.for_each_tile(batch_.rows, pass_.columns(), [&](Range tile) {
      for (Index node = 0; node < nodes_; ++node) {
        move_to(node);
        if (tile.begin == 0) write_density_ratios(node);
        evaluator_.kernel(batch_, tile);
        for (Index j = tile.begin; j < tile.end; ++j) {
          double* total = weights(node, tiers_.clusters[j]);
          const T* value = evaluator_.value()[j - tile.begin];
          for (Index i = 0; i < width(); i += Lane::kSize) {
            (Lane::load(total + i) + gather(value + i)).store(total + i);
          }
        }
      }
      evaluator_.clear_value();
      evaluator_.add_normaliser(tile);
      evaluator_.add_row_values(tile, totals_.data());
    });
  }

  // Turns logarithms into shares, and returns the logarithm of their total.
  static Lane to_shares(double* first, Index count, Index stride) {
    Lane peak = -1e300;
    for (Index k = 0; k < count; ++k) peak = max(peak, Lane::load(first + k * stride));
    Lane mass = 1e-300;
    for (Index k = 0; k < count; ++k) {
      const Lane share = exp(Lane::load(first + k * stride) - peak);
      share.store(first + k * stride);
      mass += share;
    }
    for (Index k = 0; k < count; ++k) {
      (Lane::load(first + k * stride) / mass).store(first + k * stride);
    }
    return peak + log(mass);
  }

  // A cluster's weight at a node is P(outer node) P(inner node | outer node).
  void normalise_weights() {
    const Index inner = tiers_.inner_nodes();
    for (Index i = 0; i < width(); i += Lane::kSize) {
      for (Index k = 0; k < tiers_.outer_nodes(); ++k) {
        Lane total = Lane::load(&outer_[k * kRows + i]);
        for (Index c = 0; c < tiers_.specific(); ++c) {
          total += to_shares(weights(k * inner, c) + i, inner, tiers_.specific() * kRows);
        }
        total.store(&outer_[k * kRows + i]);
      }
      (Lane::load(&totals_[i]) + to_shares(&outer_[i], tiers_.outer_nodes(), kRows))
          .store(&totals_[i]);
      for (Index node = 0; node < nodes_; ++node) {
        for (Index c = 0; c < tiers_.specific(); ++c) {
          const Lane weight =
              Lane::load(weights(node, c) + i) * Lane::load(&outer_[node / inner * kRows + i]);
          ((weight > kLeastWeight) & weight).store(weights(node, c) + i);
        }
      }
    }
  }

  // Gives the batch a cluster's weights as frequencies. Returns whether any is positive.
  bool weigh(Index node, Index cluster) {
    const double* weight = weights(node, cluster);
    double most = 0;
    for (Index i = 0; i < width(); ++i) {
      batch_.frequency[i] = static_cast<T>(centre_.frequency[i] * weight[i]);
      most += weight[i];
    }
    return most > 0;
  }

  static void add(T* lanes, P more) { (P::load(lanes) + more).store(lanes); }

  // lanes += weight u u', packed.
  void add_products(Index cluster, Index i, P weight, T* lanes) const {
    for (Index a = 0; a < active_; ++a) {
      const P left = weight * P::load(batch_.term(term_of(a, cluster)) + i);
      for (Index b = 0; b <= a; ++b, lanes += P::kSize) {
        add(lanes, left * P::load(batch_.term(term_of(b, cluster)) + i));
      }
    }
  }

  // Calls visit(term, other term, total) for what add_products has summed.
  template <class Visit>
  void for_each_product(Index cluster, Index first, const T* lanes, const Visit& visit) const {
    for (Index a = first; a < active_; ++a) {
      for (Index b = 0; b <= a; ++b) {
        visit(term_of(a, cluster), term_of(b, cluster),
              sum(P::load(lanes + packed(a, b) * P::kSize)));
      }
    }
  }

  void add_moments() {
    const auto lanes = [&](Index c) { return &moments_[c * triangle(active_) * P::kSize]; };
    std::ranges::fill(moments_, T{0});
    for (Index node = 0; node < nodes_; ++node) {
      move_to(node);
      for (Index c = 0; c < tiers_.specific(); ++c) {
        if (!weigh(node, c)) continue;
        for (Index i = 0; i < width(); i += P::kSize) {
          add_products(c, i, P::load(&batch_.frequency[i]), lanes(c));
        }
      }
    }
    // The first cluster speaks for the terms that all have.
    for (Index c = 0; c < tiers_.specific(); ++c) {
      for_each_product(c, c == 0 ? 0 : active_ - 1, lanes(c), [&](Index a, Index b, double total) {
        sums_[at_.moments() + std::max(a, b) * at_.terms + std::min(a, b)] += total;
      });
    }
  }

  T* column_lanes(Index place) { return &lanes_[place * lane_sums() * P::kSize]; }
  Panel<double> statistics(Index place) {
    const Index size = at_.vectors - at_.statistics;
    return {statistics_.data() + place * size, size};
  }

  void add_column(Index j, Index place) {
    const Index cluster = tiers_.clusters[j];
    evaluator_.kernel(batch_, {j, j + 1}, statistics(place));
    T* lanes = column_lanes(place);
    for (Index i = 0; i < width(); i += P::kSize) {
      const P weight = P::load(&batch_.frequency[i]);
      const auto weighted = [&](Panel<const T> terms) {
        return (weight > 0.0) & (weight * P::load(terms[0] + i));
      };
      add(lanes, weighted(evaluator_.value()));
      const P slope = weighted(evaluator_.slope());
      for (Index a = 0; a < active_; ++a) {
        add(lanes + (1 + a) * P::kSize, slope * P::load(batch_.term(term_of(a, cluster)) + i));
      }
      add_products(cluster, i, weighted(evaluator_.curvature()), lanes + (1 + active_) * P::kSize);
    }
  }

  void add_tile(Range tile) {
    std::ranges::fill(lanes_, T{0});
    std::ranges::fill(statistics_, 0.0);
    for (Index node = 0; node < nodes_; ++node) {
      move_to(node);
      for (Index c = 0; c < tiers_.specific(); ++c) {
        if (!weigh(node, c)) continue;
        for (Index j = tile.begin; j < tile.end; ++j) {
          if (tiers_.clusters[j] == c) add_column(j, j - tile.begin);
        }
      }
    }
    evaluator_.clear_value();
    evaluator_.add_normaliser(tile, centre_.frequency.data(), statistics(0));
    for (Index j = tile.begin; j < tile.end; ++j) write_column(j, j - tile.begin);
  }

  void write_column(Index j, Index place) {
    const Index cluster = tiers_.clusters[j];
    const T* lanes = column_lanes(place);
    sums_[j] += sum(P::load(lanes));
    for (Index i = 0; i < centre_.rows.count; ++i) {
      sums_[j] += centre_.frequency[i] * evaluator_.value()[place][i];
    }
    for (Index a = 0; a < active_; ++a) {
      sums_[at_.of(at_.gradient + term_of(a, cluster), j)] +=
          sum(P::load(lanes + (1 + a) * P::kSize));
    }
    for_each_product(cluster, 0, lanes + (1 + active_) * P::kSize,
                     [&](Index a, Index b, double total) {
                       sums_[at_.of(at_.curvature + packed(a, b), j)] += total;
                     });
    for (Index k = at_.statistics; k < at_.vectors; ++k) {
      sums_[at_.of(k, j)] += statistics(place)[0][k - at_.statistics];
    }
  }

  const Pass<T>& pass_;
  const Tiers& tiers_;
  SumsLayout at_;
  double* sums_;
  Index fixed_;
  Index active_;  // the terms that a column can have: fixed, general, and one specific
  Index nodes_;
  TileEvaluator<T> evaluator_;
  RowBatch<T> centre_, batch_;
  Buffer<T> root_;
  Buffer<double> weights_, outer_;  // vectors of lanes, first as logarithms
  Buffer<T> lanes_, moments_;       // sums, a pack each
  std::vector<double> statistics_;
  std::array<double, kRows> totals_{};
};

}  // namespace

void Tiers::check(const Model& model) const {
  const auto under = [](Index end) { return [end](Index k) { return k >= 0 && k < end; }; };
  if (std::ssize(order) != model.rank || !under(model.rank)(general) ||
      std::ssize(clusters) != model.columns() || !std::ranges::all_of(order, under(model.rank)) ||
      !std::ranges::all_of(clusters, under(specific())) || nodes() == 0 ||
      std::ssize(outer.points) != outer_nodes() * general ||
      std::ssize(inner.points) != inner_nodes()) {
    throw std::invalid_argument("the tiers do not suit the model");
  }
}

template <class T>
void integrate_tiers(const Pass<T>& pass, const T* states, const Tiers& tiers,
                     double* log_likelihoods, double* sums) {
  tiers.check(pass.model);
  const Index size = sums != nullptr ? SumsLayout(pass.model, pass.layout).size() : 0;
  OrderedSum total(pass.block.rows, std::clamp<Index>(pass.block.rows / 64, 2, 32), sums, size);
  const double flops = pass.flops() * static_cast<double>(tiers.nodes());
  total.run(pass.executor, 1, flops, [&](Range rows, Index /*part*/, double* own) {
    TierTask<T> task(pass, tiers, sums != nullptr ? own : nullptr);
    rows.for_each_piece(kTileRows<T>,
                        [&](Range positions) { task.run(positions, states, log_likelihoods); });
  });
}

template void integrate_tiers(const Pass<float>&, const float*, const Tiers&, double*, double*);
template void integrate_tiers(const Pass<double>&, const double*, const Tiers&, double*, double*);

}  // namespace expfa
