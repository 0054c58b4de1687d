#include "expfa/numeric/special.hpp"

namespace expfa {
namespace {

// exp(y^2) erfc(y); by Laplace's continued fraction where the product would lose digits.
double scaled_erfc(double y) {
  if (y < 3) return std::exp(y * y) * std::erfc(y);
  double fraction = y;
  for (int k = 100; k > 0; --k) fraction = y + 0.5 * k / fraction;
  return std::numbers::inv_sqrtpi / fraction;
}

}  // namespace

const std::array<double, kTabulatedFactorials>& log_factorials() {
  static const auto table = tabulate<kTabulatedFactorials>(
      [](double k) { return largest(log_gamma(Pack<double>(k + 1))); });
  return table;
}

double normal_quantile(double chance) {
  if (chance > 0.5) return -normal_quantile(1 - chance);
  // log Phi is concave, so Newton's method climbs to the root from any point below it.
  double u = -std::sqrt(-2 * std::log(chance));
  for (int step = 0; step < 8; ++step) {
    const auto at = log_normal_cdf(Pack<double>(u));
    u += (std::log(chance) - largest(at.value)) / largest(at.slope);
  }
  return u;
}

const std::array<double, 28>& scaled_erfc_coefficients() {
  static const auto coefficients = tabulate<28>([](double degree) {
    constexpr int kPoints = 64;
    double total = 0;
    for (int i = 0; i < kPoints; ++i) {
      const double angle = std::numbers::pi * (i + 0.5) / kPoints;
      const double t = (std::cos(angle) + 1) / 2;
      total += std::log(scaled_erfc(2 / t - 2) / t) * std::cos(degree * angle);
    }
    return total * (degree == 0 ? 1 : 2) / kPoints;
  });
  return coefficients;
}

}  // namespace expfa
