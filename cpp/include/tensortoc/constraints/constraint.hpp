// Reads an equation as a constraint: a linear functional of the unknown, equal to data.
#pragma once

#include "tensortoc/constraints/functional.hpp"
#include "tensortoc/expression/unknowns.hpp"

namespace tensortoc::detail {

struct Constraint {
  Functional functional;
  Field data;
  std::string label;     ///< the functional in the user's terms, such as "u.d(x)(x=0)"
  bool flipped = false;  ///< whether the equation was negated, to make the first coefficient positive

  /// Whether it removes exactly one axis. The others remove every axis.
  bool on_face() const { return functional.terms[0].probes.size() == 1; }
};

/// Other unknowns than the one asked about are left in the data.
class ConstraintReader {
 public:
  static Constraint read(const Field& equation, const Field& unknown) {
    return ConstraintReader(equation, unknown).constraint();
  }

 private:
  struct Part {
    Field coefficient, call;
    std::vector<Probe> integrals = {};
  };
  struct Linear {
    std::vector<Part> parts;
    Field rest;
  };

  ConstraintReader(Field equation, Field unknown)
      : equation_(std::move(equation)), unknown_(std::move(unknown)), function_(*payload<Call>(unknown_).function) {}

  std::string subject() const { return "The constraint " + to_string(equation_, 24); }
  [[noreturn]] void refuse(const std::string& why) const { throw ConstraintError(subject() + " " + why); }
  [[noreturn]] void unsupported(const std::string& why) const { throw UnsupportedConstraint(subject() + " " + why); }
  [[noreturn]] void nonlinear() const {
    unsupported("is nonlinear in " + function_.name + ", so it cannot be embedded.");
  }
  [[noreturn]] void variable(const Field& coefficient) const {
    unsupported("has a variable coefficient, " + to_string(coefficient, 10) +
                ". Only constant coefficients can be embedded.");
  }

  Constraint constraint() {
    if (equation_->op != Op::Equal) refuse("is not an equation. Write it with ==; an inequality cannot be embedded.");
    Linear form = combined(linear(operand(equation_, 0)), linear(operand(equation_, 1)), true);
    Constraint constraint{{}, negated(form.rest), ""};
    std::vector<Term>& terms = constraint.functional.terms;
    for (const Part& part : form.parts) add_term(terms, part);
    terms.erase(std::remove_if(terms.begin(), terms.end(), [](const Term& term) { return term.coefficient == 0; }),
                terms.end());
    if (terms.empty()) refuse("says nothing about " + function_.name + ".");
    check_axes(constraint);
    if (terms[0].coefficient < 0) {
      for (Term& term : terms) term.coefficient = -term.coefficient;
      constraint.data = form.rest;
      constraint.flipped = true;
    }
    Field shown = 0.0;
    for (const Term& term : terms) {
      const Field part = Functional{{{std::fabs(term.coefficient), term.probes}}}(unknown_);
      shown = term.coefficient < 0 ? minus(shown, part) : plus(shown, part);
    }
    constraint.label = to_string(shown);
    return constraint;
  }

  void add_term(std::vector<Term>& terms, const Part& part) const {
    if (axis_count(part.coefficient) > 0) variable(part.coefficient);
    if (has_unknown(part.coefficient)) unsupported("multiplies unknowns: it is nonlinear, so it cannot be embedded.");
    Term term{value(part.coefficient), {}};
    if (!std::isfinite(term.coefficient)) refuse("has a coefficient that is not finite.");
    for (std::size_t k = 0; k < function_.axes.size(); ++k) {
      const Axis& axis = function_.axes[k];
      const Field place = operand(part.call, k);
      const auto integral =
          std::find_if(part.integrals.begin(), part.integrals.end(), [&](const Probe& p) { return p.axis.is(axis); });
      const int order = payload<Call>(part.call).orders[k];
      if (integral == part.integrals.end() && !is_constant(place)) {
        tangent_ = order > 0 ? axis.name() : tangent_;
        continue;
      }
      Probe probe =
          integral != part.integrals.end() ? *integral : Probe{axis, 0, place->value + 0.0, place->value + 0.0};
      probe.order = order;
      check_order(order);
      for (const double position : {probe.lo, probe.hi}) {
        const double slack = 1e-6 * axis.width();
        if (position >= axis.lo() - slack && position <= axis.hi() + slack) continue;
        refuse("lies outside the box: " + axis.name() + "=" + number_text(position) + " is not in [" +
               number_text(axis.lo()) + ", " + number_text(axis.hi()) + "].");
      }
      term.probes.push_back(std::move(probe));
    }
    for (Term& known : terms) {
      if (std::equal(known.probes.begin(), known.probes.end(), term.probes.begin(), term.probes.end(),
                     std::mem_fn(&Probe::same))) {
        known.coefficient += term.coefficient;
        return;
      }
    }
    terms.push_back(std::move(term));
  }

  void check_axes(const Constraint& constraint) const {
    const auto removed_by = [](const Term& term) {
      std::vector<Axis> axes;
      axes.reserve(term.probes.size());
      for (const Probe& probe : term.probes) axes.push_back(probe.axis);
      return axes;
    };
    const std::vector<Axis> removed = removed_by(constraint.functional.terms[0]);
    for (const Term& term : constraint.functional.terms) {
      if (term.probes.empty()) {
        refuse("removes no axis from " + function_.name +
               ". Say where it holds, with .at(...) or .integral(...); a differential equation goes to solve.");
      }
      if (names_of(removed_by(term)) != names_of(removed)) {
        unsupported("has terms that remove different axes: (" + names_of(removed) + ") and (" +
                    names_of(removed_by(term)) + ").");
      }
    }
    if (!tangent_.empty()) {
      unsupported("has a tangential derivative, along " + tangent_ +
                  ". Only derivatives along the axis that it fixes can be embedded.");
    }
    if (removed.size() > 1 && removed.size() < function_.axes.size()) {
      unsupported("holds on an edge: it removes (" + names_of(removed) + ") of the axes (" + names_of(function_.axes) +
                  "). A constraint must remove one axis, or all of them.");
    }
    for (const Axis& axis : axes_of(constraint.data)) {
      if (index_of(removed, axis) < removed.size()) {
        refuse("fixes " + axis.name() + ", but its data depends on " + axis.name() +
               ". Restrict the data too, with .at(" + axis.name() + "=...).");
      }
      if (index_of(function_.axes, axis) == function_.axes.size()) {
        refuse("has data that depends on " + axis.name() + ", which is not an axis of " + function_.name + ".");
      }
    }
  }

  static Linear multiplied(Linear form, const Field& factor, Op op = Op::Mul) {
    const auto by = [&](const Field& f) { return op == Op::Mul ? times(f, factor) : over(f, factor); };
    for (Part& part : form.parts) part.coefficient = by(part.coefficient);
    form.rest = form.rest.is(0.0) ? form.rest : by(form.rest);
    return form;
  }

  Linear combined(Linear a, const Linear& b, bool subtract) const {
    for (Part part : b.parts) {
      if (subtract) part.coefficient = negated(part.coefficient);
      const auto alike = std::find_if(a.parts.begin(), a.parts.end(), [&](const Part& known) {
        return known.call.is(part.call) && known.integrals.empty() && part.integrals.empty();
      });
      alike == a.parts.end() ? a.parts.push_back(part)
                             : void(alike->coefficient = plus(alike->coefficient, part.coefficient));
    }
    if (a.parts.size() > 2000) throw LimitError("A constraint has at most 2000 terms in " + function_.name + ".");
    a.rest = subtract ? minus(a.rest, b.rest) : plus(a.rest, b.rest);
    return a;
  }

  Linear integrated(const Field& f, Linear form) const {
    const Axis axis(operand(f, 1));
    const auto& range = payload<Range>(f);
    Factoring factoring(axis);
    for (Part& part : form.parts) {
      const bool taken =
          std::any_of(part.integrals.begin(), part.integrals.end(), [&](const Probe& p) { return p.axis.is(axis); });
      if (taken || !part.call.depends_on(axis)) {
        part.coefficient = part.coefficient.integral(axis, range.lo, range.hi);
        continue;
      }
      const auto [weight, free] = factoring(part.coefficient);
      if (axis_count(weight) > 1 || has_unknown(weight)) variable(weight);
      part.coefficient = free;
      part.integrals.push_back({axis, 0, range.lo, range.hi, true, weight});
    }
    form.rest = form.rest.integral(axis, range.lo, range.hi);
    return form;
  }

  Linear linear(const Field& root) const {
    NodeMap<Linear> memo;
    const auto enter = [](const Field& f, std::size_t) { return has_unknown(f) && f->op != Op::Unknown; };
    return fold(root, memo, enter, [&](const Field& f) -> Linear {
      if (calls(f, function_)) return {{{1.0, f}}, 0.0};
      const auto of = [&](std::size_t i) -> const Linear& { return memo.of(f, i); };
      bool involved = false;
      for (std::size_t i = 0; enter(f, i) && i < f->operand_count; ++i) involved = involved || !of(i).parts.empty();
      if (!involved) return {{}, f};
      switch (f->op) {
        case Op::Neg:
          return multiplied(of(0), -1.0);
        case Op::Add:
        case Op::Sub:
          return combined(of(0), of(1), f->op == Op::Sub);
        case Op::Div:
          if (!of(1).parts.empty()) nonlinear();
          return multiplied(of(0), of(1).rest, Op::Div);
        case Op::Integral:
          return integrated(f, of(0));
        case Op::Mul:
        case Op::Fma: {
          if (!of(0).parts.empty() && !of(1).parts.empty()) nonlinear();
          const std::size_t factor = of(0).parts.empty() ? 0 : 1;
          Linear product = multiplied(of(1 - factor), of(factor).rest);
          return f->op == Op::Mul ? product : combined(std::move(product), of(2), false);
        }
        case Op::Where:
          if (!of(0).parts.empty()) nonlinear();
          variable(of(0).rest);
        default:
          nonlinear();
      }
    });
  }

  Field equation_, unknown_;
  const Function& function_;
  mutable std::string tangent_;  ///< an axis that some term differentiates along and does not remove
};

}  // namespace tensortoc::detail
