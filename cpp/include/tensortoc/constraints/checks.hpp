// Checks of data and free functions: that they are finite on the constraints, and that constraints agree.
#pragma once

#include "tensortoc/constraints/switching.hpp"
#include "tensortoc/kernels/samples.hpp"

namespace tensortoc::detail {

inline bool is_finite(double value) { return std::isfinite(value); }

inline std::vector<Axis> axes_of(const std::vector<AxisConstraints>& all) {
  std::vector<Axis> axes;
  axes.reserve(all.size());
  for (const AxisConstraints& own : all) axes.push_back(own.axis);
  return axes;
}

/// A derivative of order m scales with the axis' width to the power -m, and its switching function with the inverse.
/// Where constraints meet, these scales multiply, and a product that underflows would drop a term unseen.
inline void require_representable(const std::vector<Axis>& axes, const std::vector<Constraint>& constraints) {
  std::vector<std::pair<double, std::string>> digits;
  for (const Axis& axis : axes) {
    int order = 0, integrals = 0;
    for (const Constraint& constraint : constraints) {
      for (const Term& term : constraint.functional.terms) {
        for (const Probe& probe : term.probes) {
          if (!probe.axis.is(axis)) continue;
          order = std::max(order, probe.order);
          integrals = probe.integrates ? 1 : integrals;
        }
      }
    }
    digits.emplace_back((order + integrals) * std::fabs(std::log10(axis.width())), axis.name());
  }
  std::sort(digits.rbegin(), digits.rend());
  double sum = 0;
  for (std::size_t k = 0; k < std::min<std::size_t>(3, digits.size()); ++k) sum += digits[k].first;
  if (sum <= 305) return;
  throw ConstraintError("The width of axis " + digits[0].second +
                        " is so far from 1 that these derivatives and integrals leave the range of float64. Measure "
                        "the axes in other units.");
}

/// The probes of an axis that act at one place.
inline std::vector<std::pair<const Constraint*, const Probe*>> point_probes(const AxisConstraints& own) {
  std::vector<std::pair<const Constraint*, const Probe*>> probes;
  for (const Constraint& constraint : own.constraints) {
    for (const Term& term : constraint.functional.terms) {
      if (!term.probes[0].integrates) probes.emplace_back(&constraint, term.probes.data());
    }
  }
  return probes;
}

/// Requires f to be finite on the constraints and where they meet. f is evaluated as written: its restrictions drop
/// zero terms, and would hide the corner of x / (x + y). With `everywhere`, f must be finite at all samples.
inline void require_finite_values(const std::vector<AxisConstraints>& all, const Field& f, const std::string& subject,
                                  bool everywhere) {
  if (has_unknown(f) || (is_constant(f) && std::isfinite(f->value))) return;
  std::vector<std::vector<double>> marks;
  for (const AxisConstraints& own : all) {
    marks.emplace_back();
    for (const auto& [constraint, probe] : point_probes(own)) marks.back().push_back(probe->lo);
  }
  Samples samples(axes_of(all), has(f, Opaque) ? 48 : 128, marks);
  const std::vector<double> values = samples({f});
  std::string message;
  std::size_t fewest = all.size() + 1;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (std::isfinite(values[i])) continue;
    std::vector<std::string> labels, place;
    for (std::size_t k = 0; k < all.size(); ++k) {
      const auto mark = std::find(marks[k].begin(), marks[k].end(), samples.at(i, k));
      if (!f.depends_on(all[k].axis)) continue;
      place.push_back(samples.place(i)[k]);
      if (mark != marks[k].end()) labels.push_back(point_probes(all[k])[mark - marks[k].begin()].first->label);
    }
    if ((labels.empty() && !everywhere) || labels.size() >= fewest) continue;
    fewest = labels.size();
    message = subject + " is not finite" + (labels.empty() ? "" : " on " + joined(labels, " and ")) + ": it is " +
              number_text(values[i]) + (place.empty() ? "" : " at " + joined(place)) + ".";
  }
  if (!message.empty()) throw ConstraintError(message + " A limit is not taken: give the value there with where(...).");
}

/// Requires `derived`, which was made from `source` by the constraints, to be finite wherever that is, and finds
/// the constraint at fault if it is not.
inline void require_finite_result(const std::vector<AxisConstraints>& all, const std::vector<Constraint>& totals,
                                  const Field& derived, const Field& source, const std::string& subject) {
  if (has_unknown(derived) || has_unknown(source) || (is_constant(derived) && std::isfinite(derived->value))) return;
  const Samples samples(axes_of(all), 8);
  const auto finite = [&](const Field& f) {
    const std::vector<double> values = samples({f});
    return std::all_of(values.begin(), values.end(), is_finite);
  };
  if (finite(derived)) return;
  const auto refuse = [&](const std::string& where) {
    throw ConstraintError(subject + " is not finite, or has no finite derivative, " + where + ".");
  };
  std::vector<const Constraint*> faces;
  for (const AxisConstraints& own : all) {
    for (const Constraint& constraint : own.constraints) faces.push_back(&constraint);
  }
  for (const Constraint* a : faces) {
    if (!finite(a->functional(source))) refuse("on " + a->label);
  }
  for (const Constraint& total : totals) {
    if (!finite(total.functional(source))) refuse("on " + total.label);
  }
  if (!finite(source)) return;  // it spoils its own points only
  for (const Constraint* a : faces) {
    for (const Constraint* b : faces) {
      if (a->functional.axis().is(b->functional.axis())) continue;
      if (!finite(b->functional(minus(a->data, a->functional(source)))))
        refuse("where " + a->label + " meets " + b->label);
    }
  }
  refuse("where the constraints meet");
}

/// An integral along one axis and a derivative along another do not commute on a jump that moves between them.
inline void require_commuting(const std::vector<AxisConstraints>& all, const Field& g, const Field& projected) {
  const auto moves = [](const Field& f) { return axis_count(f) > 1 && can_jump(f); };
  std::vector<Field> nodes;
  for (const AxisConstraints& own : all) {
    for (const Constraint& constraint : own.constraints) {
      if (!constraint.functional.integrates() || has_unknown(g)) continue;
      if (nodes.empty()) nodes = postorder({g}, [](const Field& f) { return axis_count(f) > 1; });
      if (std::none_of(nodes.begin(), nodes.end(), moves)) return;
      const double size = largest_value(g) + largest_value(projected);
      if (largest_value(constraint.functional(projected)) <= 1e-9 * size * constraint.functional.gain()) continue;
      throw ConstraintError("The free function jumps where " + constraint.label +
                            " meets a constraint on a derivative, so both cannot hold. Use a continuous one.");
    }
  }
}

/// Compares two constraints of different axes on their intersection.
class Agreement {
 public:
  /// The uncertainty of tables excuses a gap of at most `excusable`, relative to the data's size.
  Agreement(const std::vector<AxisConstraints>& all, double tolerance, double excusable = HUGE_VAL)
      : all_(all), tolerance_(tolerance), excusable_(excusable) {}

  /// A description of the first conflict, if there is one; with `only_integrals`, between two integrals.
  std::optional<std::string> first_conflict(bool only_integrals) {
    for (std::size_t k = 0; k < all_.size(); ++k) {
      for (std::size_t l = k + 1; l < all_.size(); ++l) {
        for (const Constraint& a : all_[k].constraints) {
          for (const Constraint& b : all_[l].constraints) {
            if (only_integrals && !(a.functional.integrates() && b.functional.integrates())) continue;
            if (auto conflict = compare(a, b)) return conflict;
          }
        }
      }
    }
    return std::nullopt;
  }

 private:
  static constexpr double margin = 4;  ///< on estimates of an error
  static constexpr std::size_t most_nodes = std::size_t{1} << 20;

  FunctionalCache& cache(const Axis& axis) { return caches_.try_emplace(axis.node(), axis).first->second; }

  static double largest_on_box(const Field& f) {
    return has_unknown(f) ? 0 : largest(Samples::with_boundary(axes_of(f), 256)({f}));
  }

  struct Slack {
    double size = 0, doubt = 0;
  };

  /// How large `other` applied to the data of `own` could be, and how far rounding and known errors may move it.
  static Slack slack(const Constraint& own, const Constraint& other) {
    const double size = largest_on_box(own.data);
    Slack sum;
    for (const Term& term : other.functional.terms) {
      const Probe& probe = term.probes[0];
      const Field slope = own.data.d(probe.axis, probe.order), doubt = uncertainty(slope, true);
      const double per_slope = probe.gain() * std::pow(probe.axis.width(), probe.order);
      // The median, since the bound is infinite beside a point like the origin of sqrt.
      std::vector<double> doubts = Samples(axes_of(doubt), 63)({doubt});
      for (double& d : doubts) d = std::isfinite(d) ? d : 0;
      std::sort(doubts.begin(), doubts.end());
      const double typical = doubts[doubts.size() / 2];
      sum.size += std::fabs(term.coefficient) * std::max(size * probe.gain(), largest_on_box(slope) * per_slope);
      sum.doubt += std::fabs(term.coefficient) * margin * typical * per_slope;
    }
    return sum;
  }

  /// How far the tables in the data of `own` may move `other` applied to it.
  static Field table_doubt(const Constraint& own, const Constraint& other) {
    Field sum = 0.0;
    for (const Term& term : other.functional.terms) {
      const Probe& probe = term.probes[0];
      const Field doubt = table_uncertainty(own.data.d(probe.axis, probe.order));
      const Field probed = probe.integrates
                               ? rough_integral(times(abs(probe.weight), doubt), probe.axis, probe.lo, probe.hi)
                               : doubt.at(probe.axis, probe.lo);
      sum = fused(margin * std::fabs(term.coefficient), abs(probed), sum);
    }
    return sum;
  }

  /// A number has no dtype, as when a float32 table is restricted to one point. But one that fills the digits of a
  /// float32 and has no more was rounded to it. Whole numbers and short fractions, as 0.375, are exact.
  static double single_rounding(const Field& data, const Field& probed) {
    constexpr int short_fraction = 14;  // bits; one rounded number in a thousand has no more
    if (!is_constant(data) || !is_constant(probed) || !std::isfinite(data->value)) return 0;
    int exponent = 0;
    const double digits = std::frexp(data->value, &exponent);
    const auto fits = [&](int bits) {  // but for the rounding of the sum that restricted the table
      return std::fabs(std::remainder(digits, std::ldexp(1, -bits))) <= 4 * std::numeric_limits<Wide>::epsilon();
    };
    return fits(24) && !fits(std::max(exponent, short_fraction)) ? 0x1p-23 * std::fabs(probed->value) : 0;
  }

  /// Spread points, and the nodes of the tables in f, where those are most certain.
  static Samples samples_for(const Field& f) {
    const std::vector<Axis> axes = axes_of(f);
    const std::size_t count = has(f, Opaque) ? 128 : 1024;
    Samples samples = Samples::with_boundary(axes, count);
    for (const Field& table : postorder({f}, [](const Field& g) { return has(g, Piecewise); })) {
      if (table->op != Op::Series) continue;
      std::vector<std::vector<double>> lines;
      bool has_nodes = false;
      for (const Axis& axis : axes) {
        std::vector<double>& line = lines.emplace_back();
        if (const std::size_t k = sole_dimension(table, axis); k < table->operand_count) {
          for (const double node : payload<Series>(table).bases[k].nodes) {
            if (axis.lo() <= node && node <= axis.hi()) line.push_back(node);
          }
        }
        has_nodes = has_nodes || !line.empty();
        if (line.empty()) line = spread(axis, 3);
      }
      if (has_nodes) samples.add_grid(lines, has(f, Opaque) ? count : most_nodes);
    }
    return samples;
  }

  /// The size of the function that all the data describe. Data that is only its rounding error agrees with zero.
  double overall_size() {
    if (!overall_) {
      overall_ = 0;
      for (const AxisConstraints& own : all_) {
        for (const Constraint& c : own.constraints)
          overall_ = std::max(*overall_, largest_on_box(c.data) / c.functional.gain());
      }
    }
    return *overall_;
  }

  std::optional<std::string> compare(const Constraint& a, const Constraint& b) {
    const Field p = cache(b.functional.axis())(b.functional, a.data),
                q = cache(a.functional.axis())(a.functional, b.data);
    if (p.is(q) || has_unknown(p) || has_unknown(q)) return std::nullopt;
    const Field gap = make_field(Op::Sub, {p.node(), q.node()});
    const Samples samples = samples_for(gap);
    const std::vector<double> values =
        is_constant(p) && is_constant(q) ? std::vector<double>{p->value, q->value} : samples({p, q});
    std::vector<double> distances(samples.size());
    for (std::size_t i = 0; i < samples.size(); ++i) distances[i] = std::fabs(values[i] - values[samples.size() + i]);
    if (std::none_of(values.begin(), values.begin() + samples.size(), is_finite) ||
        std::none_of(values.begin() + samples.size(), values.end(), is_finite)) {
      throw ConstraintError("The data is not finite, or has no finite derivative, where " + a.label + " meets " +
                            b.label + ".");
    }
    if (largest(distances) <= tolerance_ * largest(values)) return std::nullopt;
    const Slack of_a = slack(a, b), of_b = slack(b, a);
    const auto [smaller, larger] = std::minmax(of_a.size, of_b.size);
    const double scale = smaller > 0 ? std::min(larger, 1e4 * smaller) : larger;  // huge data must not hide small
    const double rounding = 0x1p-49 * overall_size() * a.functional.gain() * b.functional.gain() +
                            single_rounding(a.data, p) + single_rounding(b.data, q);
    const double allowed = tolerance_ * scale + of_a.doubt + of_b.doubt + rounding;
    if (largest(distances) <= allowed) return std::nullopt;
    const std::vector<double> doubts = samples({plus(table_doubt(a, b), table_doubt(b, a))});
    for (std::size_t i = 0; i < samples.size(); ++i) {
      const double excused = std::isfinite(doubts[i]) ? std::min(doubts[i], excusable_ * larger) : 0;
      if (!(distances[i] > allowed + excused && std::isfinite(distances[i]))) distances[i] = 0;
    }
    const auto worst =
        static_cast<std::size_t>(std::max_element(distances.begin(), distances.end()) - distances.begin());
    if (distances[worst] == 0) return std::nullopt;
    std::vector<std::string> place;
    for (const Constraint* constraint : {&a, &b}) {
      const Probe& probe = constraint->functional.terms[0].probes[0];
      if (!probe.integrates) place.push_back(probe.axis.name() + "=" + number_text(probe.lo, 12));
    }
    for (const std::string& part : samples.place(worst)) place.push_back(part);
    const double first = values[worst], second = values[samples.size() + worst];
    int digits = 6;
    while (digits < 17 && number_text(first, digits - 1) == number_text(second, digits - 1)) ++digits;
    return a.label + " and " + b.label + " disagree where they meet: " + number_text(first, digits) + " against " +
           number_text(second, digits) + (place.empty() ? "" : " at " + joined(place)) + ".";
  }

  const std::vector<AxisConstraints>& all_;
  double tolerance_, excusable_;
  std::optional<double> overall_;
  std::map<const Node*, FunctionalCache> caches_;
};

}  // namespace tensortoc::detail
