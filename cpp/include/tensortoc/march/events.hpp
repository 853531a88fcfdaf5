// Features that the state runs through between the points of a slab: a barrier, a window, a bump in a table.
//
// No coefficient shows those. But each lies where the decider of some operation is zero or turns round, and the
// deciders are as smooth as the solution. So the equations are probed beside those places.
#pragma once

#include "tensortoc/march/slab.hpp"

namespace tensortoc::detail {

class EventProbe {
 public:
  explicit EventProbe(const OdeSystem& system) : system_(system) {}

  /// For each equation, a share of its largest residual at a probe; empty if there was no event.
  /// A feature counts however narrow it is, since it may stop the state or turn it back.
  const std::vector<double>& operator()(const Slab& slab, const std::vector<double>& series) {
    defects_.clear(), probes_.clear();
    if (system_.deciders == 0) return defects_;
    std::vector<double> places(samples);  // two pairs lie at the ends, to show a turn next to one
    for (std::size_t q = 1; q < samples; ++q)
      places[q] = q + 1 == samples ? 1 : std::clamp(static_cast<double>(q - 1) / (samples - 3), hair, 1 - hair);
    const std::vector<double> coarse = deciders_at(slab, series, places);
    for (std::size_t j = 0, events = 0; j < system_.deciders + system_.tables; ++j) {
      const double* const own = &coarse[j * samples];
      for (std::size_t q = 1; q < samples; ++q) {
        const double lo = places[q - 1], rise = own[q] - own[q - 1];
        if (j >= system_.deciders) {
          add_evenly(lo, places[q] - lo, std::min(2 * std::fabs(rise), most_in_a_step));
          continue;
        }
        if (own[q - 1] * own[q] < 0 && events++ < most_events) add_around(located(slab, series, j, lo, places[q], 0));
        if (q + 1 < samples && rise * (own[q + 1] - own[q]) < 0 && events++ < most_events)
          add_around(located(slab, series, j, lo, places[q + 1], rise));
      }
    }
    if (probes_.empty()) return defects_;
    std::vector<double> residuals(system_.unknowns() * probes_.size());
    system_.evaluate(inputs_at(slab, series, probes_).data(), probes_.size(), residuals.data(), false);
    defects_.resize(system_.unknowns());
    for (std::size_t k = 0; k < residuals.size(); ++k) {
      double& own = defects_[k / probes_.size()];
      if (std::isfinite(residuals[k])) own = std::max(own, share * std::fabs(residuals[k]));
    }
    return defects_;
  }

 private:
  static constexpr std::size_t samples = 17, most_events = 32;
  static constexpr int rounds = 10, rungs = 20;  ///< of the search for an event, and of the probes on each side of it
  static constexpr double most_in_a_step = 64, hair = 1e-7, share = 0.03;

  /// The time and each level, at shares of the slab.
  std::vector<double> inputs_at(const Slab& slab, const std::vector<double>& series,
                                const std::vector<double>& places) const {
    const std::size_t count = places.size();
    std::vector<double> inputs((system_.levels.size() + 1) * count), older(count, 1.0), newer(count);
    for (std::size_t q = 0; q < count; ++q) inputs[q] = slab.time_at(places[q]), newer[q] = 2 * places[q] - 1;
    for (std::size_t k = 0; k < slab.rule.size + system_.order; ++k) {
      for (std::size_t level = 0; level < system_.levels.size(); ++level) {
        const double coefficient = series[level * RadauRule::terms + k];
        for (std::size_t q = 0; q < count; ++q) inputs[(level + 1) * count + q] += coefficient * older[q];
      }
      for (std::size_t q = 0; q < count; ++q)
        older[q] = std::exchange(newer[q], (4 * places[q] - 2) * newer[q] - older[q]);
    }
    return inputs;
  }

  std::vector<double> deciders_at(const Slab& slab, const std::vector<double>& series,
                                  const std::vector<double>& places) const {
    std::vector<double> values((system_.deciders + system_.tables) * samples);
    system_.decide(inputs_at(slab, series, places).data(), samples, values.data());
    return values;
  }

  /// The place of a decider's zero; or, with the `rise` that leads to it, of its turn.
  double located(const Slab& slab, const std::vector<double>& series, std::size_t j, double lo, double hi,
                 double rise) const {
    std::vector<double> places(samples);
    const auto better = [&](double a, double b) {
      return rise == 0 ? std::fabs(a) < std::fabs(b) : rise > 0 ? a > b : a < b;
    };
    for (int round = 0; round < rounds; ++round) {
      for (std::size_t q = 0; q < samples; ++q) places[q] = lo + (hi - lo) * static_cast<double>(q) / (samples - 1);
      const std::vector<double> values = deciders_at(slab, series, places);
      const double* const own = &values[j * samples];
      const auto best = static_cast<std::size_t>(std::min_element(own, own + samples, better) - own);
      lo = places[std::max<std::size_t>(best, 1) - 1], hi = places[std::min(best + 1, samples - 1)];
    }
    return (lo + hi) / 2;
  }

  void add(double place) {
    if (0 < place && place < 1) probes_.push_back(place);
  }

  void add_around(double place) {
    for (int rung = 0; rung < rungs; ++rung) {
      const double offset = 0.03 * std::pow(3.0, -rung);
      add(place - offset), add(place + offset);
    }
  }

  void add_evenly(double lo, double step, double count) {
    for (int k = 0; k < count; ++k) add(lo + step * (k + 0.5) / count);
  }

  const OdeSystem& system_;
  std::vector<double> probes_, defects_;
};

}  // namespace tensortoc::detail
