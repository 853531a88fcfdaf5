// The user's own functions, in the one form in which the library calls them.
#pragma once

#include <limits>
#include <type_traits>

#include "tensortoc/expression/text.hpp"

namespace tensortoc {
namespace detail {

/// Points at which values are wanted. `columns` holds `count` coordinates for each axis that is not fixed.
struct Query {
  const Function::Fixed& fixed;
  const double* columns;
  std::size_t count;
  bool probing = false;  ///< whether the library chose points at which the function may well be undefined

  /// Each point's coordinates in turn.
  std::vector<double> rows() const {
    std::vector<double> points(count * fixed.size());
    const double* column = columns;
    for (std::size_t k = 0; k < fixed.size(); ++k) {
      const std::optional<double>& position = fixed[k];
      for (std::size_t i = 0; i < count; ++i) points[i * fixed.size() + k] = position ? *position : *column++;
    }
    return points;
  }
};

inline void require_distinct(const std::vector<Axis>& axes, const std::string& who) {
  if (axes.empty()) throw Error(who + " needs the function's axes.");
  for (std::size_t k = 0; k < axes.size(); ++k) {
    if (index_of(axes, axes[k]) < k) throw Error(who + " was given an axis twice: (" + names_of(axes) + ").");
  }
}

}  // namespace detail

/// A function of one coordinate for each axis, in either of two forms:
///
///     double f(const double* point);
///     void f(const double* points, std::size_t count, double* out);  // row-major, as an Evaluator takes them
///
/// The first may return a float, and then counts as no more precise than that. It is called from the thread that
/// asks for values, with no lock held, and its exceptions reach that caller.
class Callback {
 public:
  template <class F, class Result = std::invoke_result_t<const F&, const double*>>
  Callback(F f)
      : call_([f = std::move(f)](const detail::Query& query, double* out) {
          const std::vector<double> points = query.rows();
          for (std::size_t i = 0; i < query.count; ++i) out[i] = f(&points[i * query.fixed.size()]);
          return std::numeric_limits<std::conditional_t<std::is_same_v<Result, float>, float, double>>::epsilon();
        }) {}

  template <class F, std::enable_if_t<std::is_invocable_v<const F&, const double*, std::size_t, double*>, int> = 0>
  Callback(F f)
      : call_([f = std::move(f)](const detail::Query& query, double* out) {
          const std::vector<double> points = query.rows();
          f(points.data(), query.count, out);
          return std::numeric_limits<double>::epsilon();
        }) {}

  /// Writes the values, and returns the machine epsilon of the type that they were computed in.
  using Call = std::function<double(const detail::Query&, double* out)>;
  struct Direct {
    Call call;
  };
  explicit Callback(Direct direct) : call_(std::move(direct.call)) {}

  double operator()(const detail::Query& query, double* out) const { return call_(query, out); }

 private:
  Call call_;
};

}  // namespace tensortoc
