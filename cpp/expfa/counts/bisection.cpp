#include "expfa/counts/bisection.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <queue>

#include "expfa/data/tile.hpp"

namespace expfa::counts {
namespace {

using P = Pack<float>;

// The cut is placed by a sample of about so many points, and rounds of two-means on them.
constexpr Index kSample = 64;
constexpr int kRounds = 2;

struct Cluster {
  Range members;
  double scatter;  // the weighted sum of squares about the mean
  Index farthest;  // the member that adds most to it

  bool operator<(const Cluster& other) const { return scatter < other.scatter; }
};

// Points are moved as clusters are cut, so that each cluster lies together in memory.
class Bisector {
 public:
  Bisector(Rows<const float> points, const float* scales, const float* weights)
      : packs_(ceil_div(points.width, P::kSize)),
        points_(points.count * packs_, P(0.0)),
        weights_(weights, weights + points.count),
        order_(points.count),
        beyond_(points.count),
        near_(packs_),
        far_(packs_),
        normal_(packs_) {
    std::iota(order_.begin(), order_.end(), 0);
    for (Index i = 0; i < points.count; ++i)
      std::transform(scales, scales + points.width, points[i], scalars(at(i)), std::multiplies());
  }

  Bisection run(Index clusters) {
    std::vector<Index> cuts;
    enqueue({0, std::ssize(order_)});
    while (!queue_.empty() && std::ssize(cuts) + 1 < clusters) {
      const Cluster cluster = queue_.top();
      queue_.pop();
      cuts.push_back(cut(cluster));
      enqueue({cluster.members.begin, cuts.back()});
      enqueue({cuts.back(), cluster.members.end});
    }
    return {std::move(order_), std::move(cuts)};
  }

 private:
  P* at(Index i) { return points_.data() + i * packs_; }

  void add(Index i, float weight, Buffer<P>& total) {
    for (Index c = 0; c < packs_; ++c) total[c] = fma(P(weight), at(i)[c], total[c]);
  }

  // Into near_.
  void average(Range members, Index stride) {
    std::ranges::fill(near_, P(0.0));
    double weight = 0;
    for (Index i = members.begin; i < members.end; i += stride) {
      add(i, weights_[i], near_);
      weight += weights_[i];
    }
    for (P& pack : near_) pack *= 1 / weight;
  }

  void enqueue(Range members) {
    if (members.size() < 2) return;
    average(members, ceil_div(members.size(), kSample));
    Cluster cluster{members, 0, members.begin};
    float most = 0;
    for (Index i = members.begin; i < members.end; ++i) {
      P squares = 0.0;
      for (Index c = 0; c < packs_; ++c) {
        const P difference = at(i)[c] - near_[c];
        squares = fma(difference, difference, squares);
      }
      const float share = weights_[i] * sum(squares);
      cluster.scatter += share;
      if (share > most) {
        most = share;
        cluster.farthest = i;
      }
    }
    if (cluster.scatter > 0) queue_.push(cluster);
  }

  // The plane at `share` of the way from near_ to far_.
  void place_plane(double share) {
    P level = 0.0;
    for (Index c = 0; c < packs_; ++c) {
      normal_[c] = far_[c] - near_[c];
      level = fma(normal_[c], fma(P(share), normal_[c], near_[c]), level);
    }
    level_ = sum(level);
  }

  bool is_beyond(Index i) {
    P height = 0.0;
    for (Index c = 0; c < packs_; ++c) height = fma(normal_[c], at(i)[c], height);
    return sum(height) > level_;
  }

  void refine_plane(Range members, Index stride) {
    std::ranges::fill(near_, P(0.0));
    std::ranges::fill(far_, P(0.0));
    double weights[2] = {0, 0};
    for (Index i = members.begin; i < members.end; i += stride) {
      const bool beyond = is_beyond(i);
      add(i, weights_[i], beyond ? far_ : near_);
      weights[beyond ? 1 : 0] += weights_[i];
    }
    if (weights[0] == 0 || weights[1] == 0) return;
    for (P& pack : near_) pack *= 1 / weights[0];
    for (P& pack : far_) pack *= 1 / weights[1];
    place_plane(0.5);
  }

  void exchange(Index i, Index j) {
    std::swap_ranges(at(i), at(i) + packs_, at(j));
    std::swap(weights_[i], weights_[j]);
    std::swap(order_[i], order_[j]);
  }

  Index cut(const Cluster& cluster) {
    const Range members = cluster.members;
    const Index stride = ceil_div(members.size(), kSample);
    average(members, stride);
    std::copy_n(at(cluster.farthest), packs_, far_.begin());
    // Halfway to the farthest point would often cut off that point alone.
    place_plane(0.1);
    for (int round = 0; round < kRounds; ++round) refine_plane(members, stride);
    Index low = members.begin;
    Index high = members.end;
    // Sides first: a branch on a product that is still under way is slow to be corrected.
    for (Index i = low; i < high; ++i) beyond_[i] = is_beyond(i) ? 1 : 0;
    while (low < high) {
      if (beyond_[low] == 0) {
        ++low;
      } else if (beyond_[--high] == 0) {
        exchange(low++, high);
      }
    }
    // Points that differ only by rounding may all fall on one side.
    return low == members.begin || low == members.end ? members.begin + members.size() / 2 : low;
  }

  Index packs_;
  Buffer<P> points_;
  std::vector<float> weights_;
  std::vector<Index> order_;
  std::vector<std::uint8_t> beyond_;
  Buffer<P> near_, far_, normal_;
  float level_ = 0;
  std::priority_queue<Cluster> queue_;
};

}  // namespace

Bisection bisect(Rows<const float> points, const float* scales, const float* weights,
                 Index clusters) {
  return Bisector(points, scales, weights).run(clusters);
}

}  // namespace expfa::counts
