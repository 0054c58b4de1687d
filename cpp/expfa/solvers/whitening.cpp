#include "expfa/solvers/whitening.hpp"

namespace expfa {
namespace {

// Times 1 plus the intercept's information. It bounds the step where the data says next to nothing.
constexpr double kWhiteningRidge = 0.002;

}  // namespace

Whitening::Whitening(const SumsLayout& at, const double* sums, const double* units)
    : columns_(at.columns),
      terms_(at.terms),
      information_(columns_),
      factors_(round_up(columns_, Lane::kSize) * triangle(terms_)) {
  const double per_row = 1 / sums[at.moments()];
  Buffer<Lane> unit(terms_), matrix(triangle(terms_));
  Range{0, columns_}.for_each_piece(Lane::kSize, [&](Range group) {
    for (Index a = 0; a < terms_; ++a) {
      unit[a] = gather(units + group.begin * terms_ + a, terms_, group.size());
      for (Index b = 0; b <= a; ++b) {
        const double* curvature = sums + at.of(at.curvature + packed(a, b), group.begin);
        matrix[packed(a, b)] = gather(curvature, 1, group.size()) * per_row * unit[a] * unit[b];
      }
    }
    scatter(abs(matrix[0]), &information_[group.begin], 1, group.size());
    const Lane ridge = kWhiteningRidge * (1.0 + abs(matrix[0]));
    for (Index a = 0; a < terms_; ++a) matrix[packed(a, a)] = abs(matrix[packed(a, a)]) + ridge;
    cholesky(matrix.data(), terms_, kWhiteningRidge);
    for (Index a = 0; a < terms_; ++a) matrix[packed(a, a)] = Lane(1.0) / matrix[packed(a, a)];
    double* out = &factors_[group.begin * triangle(terms_)];
    for (Index k = 0; k < triangle(terms_); ++k) matrix[k].store(out + k * Lane::kSize);
  });
}

// Calls solve(factor, x) for each pack of columns, where factor(a, b) is an entry of L.
template <class Solve>
void Whitening::for_each_group(double* values, const Solve& solve) const {
  Buffer<Lane> x(terms_);
  Range{0, columns_}.for_each_piece(Lane::kSize, [&](Range group) {
    double* own = values + group.begin * terms_;
    const double* factor = &factors_[group.begin * triangle(terms_)];
    for (Index a = 0; a < terms_; ++a) x[a] = gather(own + a, terms_, group.size());
    solve([&](Index a, Index b) { return Lane::load(factor + (triangle(a) + b) * Lane::kSize); },
          x.data());
    for (Index a = 0; a < terms_; ++a) scatter(x[a], own + a, terms_, group.size());
  });
}

void Whitening::whiten(double* gradient) const {
  for_each_group(gradient, [&](const auto& factor, Lane* x) {
    for (Index a = 0; a < terms_; ++a) {
      Lane rest = x[a];
      for (Index b = 0; b < a; ++b) rest -= factor(a, b) * x[b];
      x[a] = rest * factor(a, a);
    }
  });
}

void Whitening::unwhiten(double* step) const {
  for_each_group(step, [&](const auto& factor, Lane* x) {
    for (Index a = terms_ - 1; a >= 0; --a) {
      const Lane solved = x[a] *= factor(a, a);
      for (Index b = 0; b < a; ++b) x[b] -= factor(a, b) * solved;
    }
  });
}

}  // namespace expfa
