// Forecasts the gain still to come, as a geometric series.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace expfa {

class Forecast {
 public:
  // The ratio of the next gain to the last, given what the next plain step predicts.
  [[nodiscard]] double rate(double predicted) const {
    return std::min(boost_ * predicted / std::max(gain_, 1e-300), kSlowestRate);
  }

  [[nodiscard]] double remaining(double predicted) const {
    return boost_ * predicted / (1 - (std::isfinite(gain_) ? rate(predicted) : kUnknownRate));
  }

  [[nodiscard]] bool has_stalled() const { return crawls_ >= kMostCrawls; }

  void record(double predicted, double gain, double rounding) {
    const bool measured = gain > 2 * rounding;
    // A gain that rounding hides can only be judged by whether the predictions fall.
    const bool stuck = !measured && boost_ * predicted > (1 - kCrawl) * gain_;
    crawls_ = stuck || gain + rounding < kCrawl * predicted ? crawls_ + 1 : 0;
    gain_ = measured ? gain : boost_ * predicted;
    if (measured)
      boost_ = std::clamp(std::max(gain / (predicted + 1e-300), boost_ / 2), 1.0, 100.0);
  }

 private:
  // Extrapolation makes gains uneven, so one slow step must not forecast an endless series.
  static constexpr double kSlowestRate = 0.9;
  // Before any step is taken, the worst is assumed.
  static constexpr double kUnknownRate = 0.99;
  // A step crawls if it gains under this share of its prediction. So many in a row are no accident.
  static constexpr double kCrawl = 0.02;
  static constexpr int kMostCrawls = 6;

  double gain_ = std::numeric_limits<double>::infinity();  // of the last step
  double boost_ = 1;  // how far that exceeded its plain step's prediction
  int crawls_ = 0;
};

}  // namespace expfa
