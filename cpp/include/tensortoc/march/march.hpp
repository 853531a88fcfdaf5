// Solves an initial-value problem slab by slab, and bounds its global error on the way.
//
// A slab is as wide as the last coefficients of its series allow. The error comes from a second solution with more
// points on the same slabs, which has its own state throughout, and from the spread of rounding errors.
#pragma once

#include "tensortoc/march/events.hpp"
#include "tensortoc/march/growth.hpp"
#include "tensortoc/solve/result.hpp"

namespace tensortoc::detail {

class March {
 public:
  enum class Status : std::uint8_t {
    Running,
    Done,
    Stuck,  ///< no slab is narrow enough
    Full,   ///< the result has reached its limit
  };
  struct Settings {
    double tolerance;  ///< of one slab, relative to each level's largest value so far
    std::size_t points;
    std::size_t most_coefficients;
  };

  Status status = Status::Running;
  std::vector<double> breaks;                        ///< in the order of the march
  std::vector<std::vector<double>> coefficients;     ///< of each unknown, slab after slab, from start to end of each
  std::vector<double> errors;                        ///< a bound for each slab and unknown
  std::vector<double> peaks;                         ///< the largest size of each level
  std::vector<std::pair<double, double>> residuals;  ///< of each equation: the largest, and its largest term

  /// `stops` are the ends and the breaks that must be met, in the order of the march. `start` has a value for each
  /// level; for the highest ones it is a guess.
  March(std::shared_ptr<const OdeSystem> system, const std::vector<double>& start, std::vector<double> stops,
        const Settings& settings)
      : breaks{stops.at(0)},
        coefficients(system->unknowns()),
        peaks(system->levels.size()),
        residuals(system->unknowns()),
        system_(std::move(system)),
        settings_(settings),
        stops_(std::move(stops)),
        slab_(*system_, settings.points),
        richer_(*system_, settings.points + richer_points),
        spread_(*system_),
        grows_(*system_),
        probe_(*system_),
        enough_(peaks.size()),
        local_(peaks.size()),
        width_(stops_.back() - stops_.front()) {
    if (start.size() != peaks.size() || stops_.size() < 2 || settings.points < 4 ||
        settings.points + richer_points + system_->order > RadauRule::terms) {
      throw Error("The start, the stops or the points of a march do not fit its equations.");
    }
    for (const std::size_t level : system_->state) slab_.start[level] = richer_.start[level] = start[level];
    for (const std::size_t level : system_->highest) last_.push_back(start[level]);
  }

  std::size_t factorisations() const { return slab_.factorisations + richer_.factorisations; }

  /// Tries at most this many more slabs.
  void advance(std::size_t tries) {
    for (; tries > 0 && status == Status::Running; --tries) attempt();
  }

  /// Each slab's largest error, relative to a size for each unknown. The errors move there.
  std::vector<double> take_errors(const std::vector<double>& sizes) {
    std::vector<double> own = std::exchange(errors, {});
    const std::size_t count = coefficients.size();
    for (std::size_t slab = 0; slab * count < own.size(); ++slab) {
      double worst = 0;
      for (std::size_t i = 0; i < count; ++i) worst = std::fmax(worst, own[slab * count + i] / sizes.at(i));
      own[slab] = worst;
    }
    own.resize(own.size() / count);
    return own;
  }

  /// The unknowns as splines. The coefficients move there, and nothing is left of the slabs.
  std::vector<Field> take(const Field& time) {
    std::vector<double> places = std::exchange(breaks, {breaks.back()});
    const bool backward = places.back() < places.front();
    if (backward) std::reverse(places.begin(), places.end());
    std::vector<Field> fields;
    for (std::size_t i = 0; i < coefficients.size(); ++i) {
      std::vector<double> own = std::exchange(coefficients[i], {});
      const std::size_t size = size_of(i);
      if (backward) std::reverse(own.begin(), own.end());
      for (double* slab = own.data(); backward && slab != own.data() + own.size(); slab += size) {
        std::reverse(slab, slab + size);
        for (std::size_t k = 1; k < size; k += 2) slab[k] = -slab[k];
      }
      fields.push_back(PiecewiseBuilder({places}, {size}, std::move(own)).take({time}));
    }
    return fields;
  }

 private:
  static constexpr std::size_t richer_points = 2;
  static constexpr double margin = 2, deviations = 4;  ///< on the distance from the richer solution, and on the spread
  static constexpr double rough_margin = 10;           ///< on the tail of a slab that does not resolve the solution
  static constexpr double floor = 16 * DBL_EPSILON;    ///< of a tail, beside its slab's values
  static constexpr double narrowest = 512 * DBL_EPSILON, narrowest_at_zero = 1e-40;
  static constexpr double runaway = 1e-4;  ///< a relative tail at which the narrowest slab has lost the solution
  static constexpr std::size_t most_narrow_slabs = 5000;  ///< in a row, as where a relay chatters

  void attempt() {
    const double time = breaks.back(), stop = stops_[next_], left = stop - time;
    const double least =
        std::max(narrowest * std::fabs(time), narrowest_at_zero * std::fabs(stops_.back() - stops_[0]));
    const double wanted = std::max(std::fabs(width_), least);
    const bool forced = wanted == least, arrives = std::fabs(left) < (forced ? 2 : 1.05) * wanted;
    const double end = arrives ? stop : time + std::copysign(std::min(wanted, std::fabs(left) / 2), left);
    const double width = end - time;
    place(slab_, time, width);
    for (std::size_t k = 0; k < slab_.highest.size(); ++k) slab_.highest[k] = last_[k / settings_.points];
    for (const std::size_t level : system_->state) enough_[level] = 1e-6 * settings_.tolerance * peaks[level];
    if (!slab_.solve(enough_)) return forced ? void(status = Status::Stuck) : reject(width, 0.25);
    slab_.write_series(series_);
    const double excess = excess_of_tails(time, width);
    const double factor = 0.9 * std::pow(excess, -1 / static_cast<double>(settings_.points - 1));
    if (excess > 1 && !forced) return reject(width, std::clamp(factor, 0.1, rejections_ > 0 ? 0.4 : 0.8));
    if (!forced && grows_too_fast(width)) return reject(width, 0.4);
    const bool beside_stop = std::fabs(time - stops_[next_ - 1]) < 100 * least;
    narrow_slabs_ = std::fabs(width) < 1e3 * least ? narrow_slabs_ + 1 : 0;
    if ((excess > 1 && !beside_stop && has_run_away()) || narrow_slabs_ > most_narrow_slabs) {
      status = Status::Stuck;
      return;
    }
    accept(end, excess > 1);
    // A width that fell since the last slab is taken to go on falling.
    const double ideal = std::fabs(width) * std::min(factor, 3.0), trend = std::clamp(ideal / ideal_, 0.7, 1.0);
    const double most = rejections_ > 0 ? std::fabs(width) : HUGE_VAL;
    width_ = std::min(factor >= 3 ? std::max(ideal, arrives ? wanted : 0) : ideal * trend, most);
    ideal_ = ideal, rejections_ = 0;
    if (arrives && ++next_ == stops_.size()) status = Status::Done;
  }

  void reject(double width, double factor) { width_ = width * factor, ++rejections_; }

  /// A formula may switch at a stop, whose place is known only to rounding.
  void place(Slab& slab, double time, double width) const {
    const auto [lo, hi] = std::minmax(stops_[next_ - 1], stops_[next_]);
    const double grain = 8 * DBL_EPSILON * std::max(std::fabs(stops_.front()), std::fabs(stops_.back()));
    const auto inset = [&](double at) {
      return std::min({grain, std::max(std::fabs(width) / 4096, 4 * DBL_EPSILON * std::fabs(at)), (hi - lo) / 4});
    };
    slab.place(time, width, lo + inset(lo), hi - inset(hi));
  }

  /// The largest tail over what is allowed. It leaves each level's tail in `local_`.
  double excess_of_tails(double time, double width) {
    double excess = 0;
    const std::vector<double> missed = slab_.response_to(probe_(slab_, series_));
    for (std::size_t level = 0; level < peaks.size(); ++level) {
      if (!system_->counts(level)) continue;
      const auto [unknown, depth] = system_->levels[level];
      const double* const own = &series_[level * RadauRule::terms];
      const std::size_t last = settings_.points + std::min<std::size_t>(depth, 1) - 1;
      double tail = std::fabs(own[last]) + std::fabs(own[last - 1]), variation = 0;
      for (std::size_t k = 1; k <= last; ++k) variation += static_cast<double>(k) * std::fabs(own[k]);
      if (depth < 2 && time != stops_[next_ - 1]) {  // a switch before the first point shows only as a jump
        const double* const top = &series_[system_->highest[unknown] * RadauRule::terms];
        double jump = -last_[unknown];
        for (std::size_t k = 0; k < settings_.points; ++k) jump += k % 2 == 0 ? top[k] : -top[k];
        tail = std::max(tail, std::fabs(jump) * (depth == 0 ? 0.1 : std::fabs(width) * slab_.rule.points[0] / 2));
      }
      tail = std::max(tail, missed[level]);
      const double size = slab_.magnitude(level);
      const double rounding = floor * size + slab_.noise[level] + DBL_EPSILON * std::fabs(time / width) * variation;
      const double share = tail / (settings_.tolerance * std::max(peaks[level], size) + rounding + 1e-290);
      excess = std::max(excess, tail < rounding / 2 ? std::min(share, 0.1) : share);  // noise must not narrow the slabs
      local_[level] = tail;
    }
    return excess;
  }

  bool grows_too_fast(double width) {
    const double exponent = 0.4 * static_cast<double>(settings_.points);
    return grows_(slab_, settings_.points / 2, width, exponent) || grows_(slab_, settings_.points - 1, width, exponent);
  }

  bool has_run_away() const {
    return std::any_of(system_->lowest.begin(), system_->lowest.end(),
                       [&](std::size_t level) { return peaks[level] > 0 && local_[level] > runaway * peaks[level]; });
  }

  /// For as many slabs as the pace so far calls for. Mere doubling would leave the result's size in holes on the heap.
  void make_room() {
    const double share = (breaks.back() - stops_.front()) / (stops_.back() - stops_.front());
    const auto slabs =
        static_cast<std::size_t>(static_cast<double>(breaks.size()) * std::clamp(1.1 / std::fabs(share), 2.0, 32.0));
    const std::size_t room =
        std::min(slabs, settings_.most_coefficients / (coefficients.size() * settings_.points) + 2);
    breaks.reserve(room);
    errors.reserve(room * coefficients.size());
    for (std::size_t i = 0; i < coefficients.size(); ++i) coefficients[i].reserve(room * size_of(i));
  }

  std::size_t size_of(std::size_t unknown) const {
    return settings_.points + system_->levels[system_->lowest[unknown]].depth;
  }

  /// On a `rough` slab, more points need not be better, so its tail counts as an error.
  void accept(double end, bool rough) {
    const double time = breaks.back();
    if (breaks.size() == breaks.capacity()) make_room();
    place(richer_, time, end - time);
    richer_.follow(series_);
    const std::vector<double> before = slab_.start;
    const bool followed = richer_.solve(enough_);
    if (followed) richer_.write_series(richer_series_), richer_.advance();
    for (std::size_t level = 0; level < peaks.size(); ++level)
      peaks[level] = std::max(peaks[level], slab_.magnitude(level));
    slab_.advance();
    for (const std::size_t level : system_->state) {
      const double gain = slab_.start[level] - before[level];
      if (!followed) richer_.start[level] += gain;
      local_[level] = DBL_EPSILON * std::fabs(gain) + (rough || !followed ? rough_margin * local_[level] : 0);
    }
    spread_.carry(followed ? richer_ : slab_, peaks, local_);
    for (std::size_t i = 0; i < system_->unknowns(); ++i) {
      const std::size_t level = system_->lowest[i];
      const double* const own = &series_[level * RadauRule::terms];
      double distance = followed ? 0 : std::fabs(richer_.start[level] - slab_.start[level]);
      for (std::size_t k = 0; followed && k < RadauRule::terms; ++k)
        distance += std::fabs(own[k] - richer_series_[level * RadauRule::terms + k]);
      const double shift = DBL_EPSILON / 4 * std::fabs(end / (end - time) * own[1]);  // the rounding of the times
      const double error = margin * distance + deviations * spread_.deviation(level) + slab_.noise[level] + shift;
      errors.push_back(std::isnan(error) ? HUGE_VAL : error);
      coefficients[i].insert(coefficients[i].end(), own, own + size_of(i));
      last_[i] = slab_.highest[(i + 1) * settings_.points - 1];
      held_ += size_of(i);
    }
    richer_.widen_residuals(residuals, series_);
    breaks.push_back(end);
    if (held_ > settings_.most_coefficients) status = Status::Full;
  }

  std::shared_ptr<const OdeSystem> system_;
  Settings settings_;
  std::vector<double> stops_;
  Slab slab_, richer_;
  ErrorSpread spread_;
  GrowthTest grows_;
  EventProbe probe_;
  std::vector<double> enough_, local_, series_, richer_series_;
  std::vector<double> last_;  ///< the highest level of each unknown, at the last break
  double width_, ideal_ = DBL_MIN;
  std::size_t next_ = 1, rejections_ = 0, narrow_slabs_ = 0, held_ = 0;
};

}  // namespace tensortoc::detail
