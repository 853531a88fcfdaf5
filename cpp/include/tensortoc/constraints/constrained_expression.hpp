// Every function that meets a set of constraints: f = A + B g.
#pragma once

#include "tensortoc/constraints/blend.hpp"
#include "tensortoc/constraints/totals.hpp"

namespace tensortoc {

enum class OnConflict : std::uint8_t { Raise, Blend };

struct Options {
  /// The paper's h_i for some axes: one field for each constraint on the axis.
  std::vector<std::pair<Axis, std::vector<Field>>> support = {};
  OnConflict on_conflict = OnConflict::Raise;
  double blend_width = 0.05;  ///< as a fraction of each axis
  double tolerance = 1e-11;   ///< of a disagreement, relative to the data's size
};

/// Immutable, so any number of threads may use it.
class ConstrainedExpression {
 public:
  /// The equations must speak of one unknown.
  explicit ConstrainedExpression(const std::vector<Field>& equations, const Options& options = {})
      : ConstrainedExpression(only_unknown(equations), equations, options) {}

  /// Any other unknown in the equations stays in the data, as a symbol.
  ConstrainedExpression(const Field& unknown, const std::vector<Field>& equations, const Options& options = {}) {
    using namespace detail;
    if (unknown->op != Op::Unknown) throw ConstraintError(to_string(unknown, 10) + " is not an unknown.");
    if (!(options.blend_width > 0 && options.blend_width <= 1))
      throw Error("blend_width is a fraction of the axis, above 0 and at most 1.");
    if (!(options.tolerance >= 0)) throw Error("The tolerance of a conflict cannot be negative.");
    for (const Axis& axis : payload<Call>(unknown).function->axes) axes_.push_back({axis});
    std::vector<Constraint> totals;
    for (const Field& equation : equations) {
      const Constraint& read = declared_.emplace_back(ConstraintReader::read(equation, bare_unknown(unknown)));
      (read.on_face() ? axes_[place_of(read.functional.axis())].constraints : totals).push_back(read);
    }
    require_representable(axes(), declared_);
    choose_switching(options);
    for (const Constraint& c : declared_) require_finite_values(axes_, c.data, "The data of " + c.label, true);
    const double excusable = options.on_conflict == OnConflict::Blend ? largest_unblended_gap : HUGE_VAL;
    if (const auto conflict = Agreement(axes_, options.tolerance, excusable).first_conflict(false)) {
      if (options.on_conflict == OnConflict::Raise) {
        throw ConstraintConflict(*conflict +
                                 "\nCorrect the data, or pass on_conflict=\"blend\" to smooth it near that place.");
      }
      if (const auto lasting = Agreement(axes_, options.tolerance).first_conflict(true)) {
        throw ConstraintConflict(*lasting +
                                 "\nCorrect the data: two integrals meet at no place near which to blend it.");
      }
      blend(axes_, options.blend_width);
      blended_ = true;
    }
    const Field on_faces = Projection(axes_).interpolant();
    require_finite_result(axes_, {}, on_faces, 0.0, "The data");
    totals_ = TotalConstraints(std::move(totals), axes_, on_faces);
    interpolant_ = totals_.corrected(on_faces, true);
    require_finite_result(axes_, totals_.constraints(), totals_.constraints().empty() ? 0.0 : interpolant_, on_faces,
                          "The data");
  }

  /// The field that meets the constraints, for the free function g.
  Field operator()(const Field& g = 0.0) const { return detail::plus(interpolant_, project(g)); }

  /// The paper's A: one function that meets the constraints.
  const Field& interpolant() const { return interpolant_; }

  /// The paper's B: g, changed to give zero in every constraint.
  Field project(const Field& g) const {
    check_free(g);
    const Field result = totals_.corrected(detail::Projection(axes_)(g, axes_.size()), false);
    detail::require_finite_result(axes_, totals_.constraints(), result, g, "The free function");
    detail::require_commuting(axes_, g, result);
    return result;
  }

  std::vector<Axis> axes() const { return detail::axes_of(axes_); }

  /// In the order in which the axis' constraints were given.
  const std::vector<Field>& switching(const Axis& axis) const { return axes_[place_of(axis)].switching; }

  /// The paper's v of one axis: 1, then its switching functions.
  std::vector<Field> vector(const Axis& axis) const {
    std::vector<Field> entries{1.0};
    entries.insert(entries.end(), switching(axis).begin(), switching(axis).end());
    return entries;
  }

  /// A basis of the polynomials in one axis, up to this degree, that give zero in each constraint on that axis alone.
  /// Their degrees rise, and their Chebyshev coefficients are orthonormal. The support plays no part.
  std::vector<Field> basis(const Axis& axis, int degree) const {
    if (degree < 0) throw Error("The degree of a basis cannot be negative.");
    if (degree >= limits::basis_members) {
      throw LimitError("The degree of a basis is at most " + std::to_string(limits::basis_members - 1) + ", not " +
                       std::to_string(degree) + ".");
    }
    return detail::constrained_polynomials(axes_[place_of(axis)], static_cast<std::size_t>(degree));
  }

  /// One more than the number of constraints, for each axis.
  std::vector<std::size_t> tensor_shape() const {
    std::vector<std::size_t> shape;
    shape.reserve(axes_.size());
    for (const auto& own : axes_) shape.push_back(own.constraints.size() + 1);
    return shape;
  }

  /// The paper's M(c - g) in row-major order, with g at index 0...0. It contracts with the vectors to f.
  std::vector<Field> tensor(const Field& g = 0.0) const {
    if (!totals_.constraints().empty()) {
      throw ConstraintError("The tensor describes constraints that each remove one axis, but " +
                            totals_.constraints()[0].label +
                            " removes all of them, and is met by a correction outside the tensor. Evaluate the "
                            "constrained expression itself.");
    }
    std::vector<Field> entries = detail::tensor_entries(axes_, g);
    project(g);  // for its checks
    return entries;
  }

  /// The largest violation of each constraint as declared, over a fixed sample of its face. NaN where f is.
  std::vector<double> check(const Field& f) const {
    using namespace detail;
    require_inside(f, "The field");
    std::vector<double> violations;
    violations.reserve(declared_.size());
    for (const Constraint& c : declared_) violations.push_back(largest_value(c.functional(f) - c.data));
    return violations;
  }

  /// Whether any data was changed to resolve a conflict.
  bool blended() const { return blended_; }

  const std::vector<detail::Constraint>& declared() const { return declared_; }
  const std::vector<detail::AxisConstraints>& by_axis() const { return axes_; }

 private:
  static Field only_unknown(const std::vector<Field>& equations) {
    const std::vector<Field> found = detail::unknown_calls(equations);
    if (found.empty()) throw ConstraintError("The constraints do not speak of an unknown.");
    Field first = detail::bare_unknown(found[0]);
    for (const Field& call : found) {
      if (!detail::bare_unknown(call).is(first))
        throw ConstraintError("The constraints speak of more than one unknown.");
    }
    return first;
  }

  std::size_t place_of(const Axis& axis) const {
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      if (axes_[k].axis.is(axis)) return k;
    }
    throw ConstraintError(axis.name() + " is not one of the unknown's axes (" + detail::names_of(axes()) + ").");
  }

  void choose_switching(const Options& options) {
    for (const auto& own : axes_) {
      if (own.constraints.size() > limits::constraints_per_axis) {
        throw LimitError("An axis takes at most " + std::to_string(limits::constraints_per_axis) + " constraints; " +
                         own.axis.name() + " has " + std::to_string(own.constraints.size()) + ".");
      }
    }
    for (const auto& [axis, support] : options.support) detail::use_support(axes_[place_of(axis)], support);
    for (auto& own : axes_) {
      if (own.switching.size() < own.constraints.size()) detail::use_default_support(own);
    }
  }

  void require_inside(const Field& f, const std::string& subject) const {
    const std::vector<Axis> own = axes();
    for (const Axis& axis : detail::axes_of(f)) {
      if (detail::index_of(own, axis) < own.size()) continue;
      throw ConstraintError(subject + " depends on " + axis.name() + ", which is not one of the unknown's axes (" +
                            detail::names_of(own) + ").");
    }
  }

  void check_free(const Field& g) const {
    require_inside(g, "The free function");
    detail::require_finite_values(axes_, g, "The free function", detail::is_constant(g));
  }

  std::vector<detail::Constraint> declared_;
  std::vector<detail::AxisConstraints> axes_;
  detail::TotalConstraints totals_;
  Field interpolant_;
  bool blended_ = false;
};

}  // namespace tensortoc
