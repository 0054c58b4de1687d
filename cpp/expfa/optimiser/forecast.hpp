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
    const double series =
        boost_ * predicted / (1 - (std::isfinite(gain_) ? rate(predicted) : kUnknownRate));
    return steps_ < kLongClimb ? series : std::max(series, gain_ + earlier_gain_);
  }

  [[nodiscard]] bool has_stalled() const { return crawls_ >= kMostCrawls || idle_ >= kMostIdle; }

  void record(double predicted, double gain, double rounding) {
    const bool measured = gain > 2 * rounding;
    // A gain that rounding hides can only be judged by whether the predictions fall.
    const bool stuck = !measured && boost_ * predicted > (1 - kCrawl) * gain_;
    crawls_ = stuck || gain + rounding < kCrawl * predicted ? crawls_ + 1 : 0;
    // Noisy gradients make the predictions jump about, so they may never crawl for long.
    idle_gain_ += gain;
    ++idle_;
    if (idle_gain_ > 2 * rounding || std::isinf(rounding)) {
      idle_gain_ = 0;
      idle_ = 0;
    }
    ++steps_;
    earlier_gain_ = gain_;
    gain_ = measured ? gain : boost_ * predicted;
    if (measured)
      boost_ = std::clamp(std::max(gain / (predicted + 1e-300), boost_ / 2), 1.0, 100.0);
  }

 private:
  // Extrapolation makes gains uneven, so one slow step must not forecast an endless series.
  static constexpr double kSlowestRate = 0.9;
  // Before any step is taken, the worst is assumed.
  static constexpr double kUnknownRate = 0.99;
  // A climb of so many steps has plateaus, on which one short step says little. At least as much is
  // then taken to remain as the last two gained.
  static constexpr int kLongClimb = 40;
  // A step crawls if it gains under this share of its prediction. So many in a row are no accident.
  static constexpr double kCrawl = 0.02;
  static constexpr int kMostCrawls = 6;
  // So many steps that together gain no more than rounding are going nowhere.
  static constexpr int kMostIdle = 12;

  double gain_ = std::numeric_limits<double>::infinity();  // of the last step
  double boost_ = 1;  // how far that exceeded its plain step's prediction
  double earlier_gain_ = 0;
  int steps_ = 0;
  int crawls_ = 0;
  int idle_ = 0;  // steps since the objective last rose by more than rounding
  double idle_gain_ = 0;
};

}  // namespace expfa
