// Seeded random nodes that do not depend on which thread reads them.
#pragma once

#include <cstdint>

#include "expfa/sweep/nodes.hpp"

namespace expfa {

// SplitMix64's output function: a counter becomes a random word.
constexpr std::uint64_t scramble(std::uint64_t word) {
  word += 0x9e3779b97f4a7c15U;
  word = (word ^ (word >> 30U)) * 0xbf58476d1ce4e5b9U;
  word = (word ^ (word >> 27U)) * 0x94d049bb133111ebU;
  return word ^ (word >> 31U);
}

// Generating normals would cost more than using them. So each coordinate of each draw is a random
// window into one pool of standard normals, in which consecutive rows read consecutive values.
class Draws final : public Nodes {
 public:
  Draws(std::span<const double> pool, Index count, std::uint64_t key)
      : pool_(pool), count_(count), key_(key) {}

  [[nodiscard]] Index size() const override { return count_; }
  [[nodiscard]] double weight(Index /*node*/) const override {
    return 1 / static_cast<double>(count_);
  }
  void read(Index node, Index axis, Index position, Index count, double* out) const override {
    const std::uint64_t window = scramble(scramble(key_ + node) + axis) >> 1U;
    const auto first = static_cast<Index>((window + position) % pool_.size());
    const Index before_end = std::min(count, std::ssize(pool_) - first);
    std::copy_n(&pool_[first], before_end, out);
    std::copy_n(pool_.data(), count - before_end, out + before_end);
  }

 private:
  std::span<const double> pool_;
  Index count_;
  std::uint64_t key_;
};

}  // namespace expfa
