// Black boxes as fields, with spectral derivatives where none were given.
#pragma once

#include <exception>

#include "tensortoc/cache.hpp"
#include "tensortoc/data/adaptive.hpp"
#include "tensortoc/expression/derivative.hpp"

namespace tensortoc {

/// Derivatives of a black box, by their order along each of its axes.
using Derivatives = std::map<std::vector<int>, Callback>;

namespace detail {

class BlackBox final : public Function {
 public:
  using Orders = std::vector<int>;

  /// `given` holds the function itself, as the derivative whose orders are all zero.
  BlackBox(std::string label, std::vector<Axis> arguments, Derivatives given) : given_(std::move(given)) {
    static std::atomic<std::uint64_t> made{0};
    name = std::move(label);
    identity = "external " + std::to_string(++made);
    axes = std::move(arguments);
  }

  void evaluate(const Orders& orders, const Fixed& fixed, const double* columns, std::size_t count,
                double* out) const override {
    const Query query{fixed, columns, count};
    if (const auto found = given_.find(orders); found != given_.end()) {
      found->second(query, out);
      return;
    }
    const auto known = derivative(orders, fixed);
    const Orders& start = nearest_given(orders);
    for (std::size_t k = 0; k < axes.size(); ++k) {
      if (const std::optional<double>& position = fixed[k]; !position) {
        require_inside(orders, axes[k], std::exchange(columns, columns + count), count);
      } else if (orders[k] > start[k]) {
        require_inside(orders, axes[k], &*position, 1);
      }
    }
    run_query(known->program.get([&] { return Program({known->field}, as_fields(axes)); }), query, out);
  }

  double accuracy(const Orders& orders, const Fixed& fixed) const override {
    return given_.count(orders) > 0 ? 0 : derivative(orders, fixed)->error;
  }

 private:
  using Key = std::vector<std::uint64_t>;

  static constexpr double worst_error = 1e-6;  ///< relative to its size, at which a spectral derivative is refused
  static constexpr std::size_t window_degree = 511;  ///< past which a smaller window is the better remedy

  struct Spectral {
    Field field;
    double error;  ///< a bound
    Field size;    ///< against which the error is judged, place by place
    Lazy<Program> program = {};
  };

  static Key key_of(const Orders& orders, const Fixed& fixed, const std::vector<Axis>& ranges) {
    Key key(orders.begin(), orders.end());
    for (const std::optional<double>& position : fixed)
      key.push_back(position ? bits_of(*position + 0.0) : bits_of(-0.0));
    for (const Axis& axis : ranges) key.insert(key.end(), {bits_of(axis.lo()), bits_of(axis.hi())});
    return key;
  }

  std::string refusal(const Orders& orders, const std::string& reason) const {
    return "The derivative " + tuple_text(orders) + " of " + name + "(" + names_of(axes) +
           ") is needed and was not given, and " + reason + ". Give it, as in toc.external(..., derivatives={" +
           tuple_text(orders) + ": ...}).";
  }

  void require_inside(const Orders& orders, const Axis& axis, const double* positions, std::size_t count) const {
    const double slack = std::min(1e-7 * std::max(std::fabs(axis.lo()), std::fabs(axis.hi())), 1e-6 * axis.width());
    const double lo = axis.lo() - slack, hi = axis.hi() + slack;  // for float32 points
    const double* const outside =
        std::find_if(positions, positions + count, [=](double x) { return x < lo || x > hi; });
    if (outside == positions + count) return;
    throw Error(refusal(
        orders, "its approximation does not hold outside the box, at " + axis.name() + "=" + number_text(*outside, 6)));
  }

  /// Of the given derivatives that lead to this one, that of the highest order.
  const Orders& nearest_given(const Orders& orders) const {
    const auto total = [](const Orders& own) { return std::accumulate(own.begin(), own.end(), 0); };
    const Orders* best = &given_.begin()->first;
    for (const auto& [own, callback] : given_) {
      if (std::equal(own.begin(), own.end(), orders.begin(), std::less_equal<>()) && total(own) >= total(*best))
        best = &own;
    }
    return *best;
  }

  /// Of a derivative that was given, over the axes that are not held; some may be windows of the box's own.
  std::shared_ptr<const Approximation> approximation(const Orders& start, const Fixed& held,
                                                     const std::vector<Axis>& free) const {
    return series_.get(key_of(start, held, free), [&] {
      const bool whole =
          std::all_of(free.begin(), free.end(), [&](const Axis& a) { return index_of(axes, a) < axes.size(); });
      const std::string label =
          start == given_.begin()->first ? name : "the derivative " + tuple_text(start) + " of " + name;
      return AdaptiveInterpolation::of(callback_source(label, given_.at(start), held), free, std::nullopt,
                                       whole ? limits::approximation_degree : window_degree);
    });
  }

  /// Markov's bound on how much a derivative magnifies a polynomial.
  static double growth(double degree, int order, const Axis& axis) {
    double product = 1;
    for (int k = 0; k < order; ++k) product *= 2 * (degree * degree - k * k) / ((2 * k + 1) * axis.width());
    return product;
  }

  /// A derivative from a series of the nearest that was given. Along each axis that is differentiated, the series
  /// spans that entry of `windows`.
  Spectral spectral(const Orders& orders, const Fixed& fixed, const std::vector<Axis>& windows) const {
    const Orders& start = nearest_given(orders);
    Fixed held = fixed;
    std::vector<Axis> free;
    for (std::size_t k = 0; k < axes.size(); ++k) {
      if (orders[k] > start[k]) held[k].reset();
      if (!held[k]) free.push_back(windows[k]);
    }
    const auto found = approximation(start, held, free);
    if (!found->unresolved.empty()) {
      throw ConvergenceError(refusal(orders, "no series converges to it: it is not smooth along (" +
                                                 names_of(found->unresolved) + "), or too intricate"));
    }
    Field result = found->field;
    double error = found->error, volume = 1;
    for (std::size_t k = 0; k < axes.size(); ++k) {
      const int steps = orders[k] - start[k];
      if (steps == 0) continue;
      result = result.d(windows[k], steps);
      error *= growth(std::max<double>(found->shape[index_of(free, windows[k])], steps), steps, windows[k]);
      volume *= std::pow(axes[k].width(), steps);
    }
    const double scale = std::max(found->scale / volume, largest_value(result));
    if (error > worst_error * scale)
      throw ConvergenceError(
          refusal(orders, "a series gives it only to " + exponent_text(error / scale, 0) + " of its size"));
    return {result, error, abs(found->field) / volume + abs(result)};
  }

  /// The part of an axis within a fraction of its length from a position.
  static Axis window(const Axis& axis, double place, double reach) {
    const double spacing = std::nextafter(std::fabs(place), HUGE_VAL) - std::fabs(place);
    const double half = std::max(reach * axis.width(), 1e3 * spacing);
    return {axis.name(), std::max(axis.lo(), place - half), std::min(axis.hi(), place + half)};
  }

  /// A derivative that was not given. At a fixed position only the function near it matters. So where a kink, or far
  /// larger values, elsewhere on the axis spoil the series, ever smaller windows round the position are tried.
  Spectral best_spectral(const Orders& orders, const Fixed& fixed) const {
    std::vector<std::pair<std::size_t, double>> places;
    for (std::size_t k = 0; k < axes.size(); ++k) {
      const double place = fixed[k].value_or(NAN);
      if (orders[k] > 0 && axes[k].lo() <= place && place <= axes[k].hi()) places.emplace_back(k, place);
    }
    std::optional<Spectral> best;
    std::exception_ptr first_refusal;
    for (const double reach : {1.0, 1.0 / 8, 1.0 / 64, 1.0 / 512}) {
      if (reach < 1 && places.empty()) break;
      std::vector<Axis> windows = axes;
      for (const auto& [k, place] : places) windows[k] = reach < 1 ? window(axes[k], place, reach) : axes[k];
      try {
        Spectral found = spectral(orders, fixed, windows);
        Field below = found.size, above = found.size;
        for (const auto& [k, place] : places) {
          const Axis near = window(axes[k], place, reach / 16);
          below = below.at(windows[k], near.lo());
          above = above.at(windows[k], near.hi());
          if (reach < 1) found.field = found.field.at(windows[k], place);
        }
        if (!best || found.error < best->error) best = found;
        if (places.empty() || found.error <= worst_error * std::max(largest_value(below), largest_value(above))) break;
      } catch (const ConvergenceError&) {
        if (!first_refusal) first_refusal = std::current_exception();
      }
    }
    if (!best) std::rethrow_exception(first_refusal);
    return *best;
  }

  std::shared_ptr<const Spectral> derivative(const Orders& orders, const Fixed& fixed) const {
    return derivatives_.get(key_of(orders, fixed, {}), [&] { return best_spectral(orders, fixed); });
  }

  Derivatives given_;
  Cache<Key, Approximation> series_;
  Cache<Key, Spectral> derivatives_;
};

}  // namespace detail

/// A black box as a field. The callback's coordinates go with `axes`. A derivative that is not given comes from a
/// checked Chebyshev series, which holds inside the box and needs a smooth function.
inline Field external(Callback f, const std::vector<Axis>& axes, Derivatives derivatives = {},
                      const std::string& name = "external") {
  using namespace detail;
  require_distinct(axes, "external");
  const std::vector<int> zeros(axes.size());
  for (const auto& [orders, callback] : derivatives) {
    if (orders.size() != axes.size() || orders == zeros) {
      throw Error("Each key of derivatives holds one order for each of (" + names_of(axes) + "), not all zero; " +
                  tuple_text(orders) + " does not.");
    }
    std::for_each(orders.begin(), orders.end(), check_order);
  }
  derivatives.emplace(zeros, std::move(f));
  return call_field(Op::External, std::make_shared<BlackBox>(name, axes, std::move(derivatives)), zeros,
                    as_fields(axes));
}

}  // namespace tensortoc
