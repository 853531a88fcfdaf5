// Tables as fields.
#pragma once

#include <numeric>
#include <optional>

#include "tensortoc/data/interpolation.hpp"
#include "tensortoc/data/monotone.hpp"
#include "tensortoc/expression/text.hpp"

namespace tensortoc {

/// One dimension of a table.
struct TableAxis {
  Axis axis;
  std::vector<double> nodes;  ///< ascending; with only one, the table is constant along the axis
  int degree = 3;
  bool periodic = false;  ///< with the axis' range as the period; the last node may repeat the first
  double rounding = 0;    ///< the relative error of the nodes, if they were stored in less than float64
};

struct TableOptions {
  bool monotone = false;     ///< stay within the values at the nodes around each place
  bool extrapolate = false;  ///< accept nodes that stop more than one spacing short of their axis' range
  /// How far the spline may be from the function that it samples. By default that is estimated, place by place.
  std::optional<double> accuracy = {};
  double rounding = 0;  ///< the relative error of the values, if they were stored in less than float64
};

namespace detail {

class TableBuilder {
 public:
  TableBuilder(std::vector<double> values, std::vector<TableAxis> axes, const TableOptions& options)
      : array_(std::move(values)), axes_(std::move(axes)), options_(options) {
    double entries = 1;
    for (const TableAxis& own : axes_) entries *= static_cast<double>(shape_.emplace_back(own.nodes.size()));
    for (const TableAxis& own : axes_) check_nodes(own);
    if (axes_.empty() || entries != static_cast<double>(array_.size())) {
      throw Error("A table needs at least one axis, and one value for each combination of its axes' nodes.");
    }
    for (const double value : array_) {
      if (!std::isfinite(value)) throw Error("The values of a table must be finite.");
      size_ = std::max(size_, std::fabs(value));
    }
    if (!(options_.accuracy.value_or(0) >= 0 && options_.rounding >= 0)) throw Error("accuracy cannot be negative.");
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const bool complete = shape_[k] == 1 || (axes_[k].periodic && drop_repeated_node(k));
      if (!complete && !options_.extrapolate) axes_[k].periodic ? check_period(axes_[k]) : check_ends(axes_[k]);
    }
    if (options_.monotone) check_monotone_size();
  }

  Field field() && {
    std::vector<Field> arguments;
    std::vector<std::vector<double>> monotone_nodes(axes_.size());
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      arguments.push_back(axes_[k].axis);
      bases_.push_back(basis_along(k, monotone_nodes[k]));
    }
    if (options_.monotone) {
      array_ = MonotoneInterpolation(array_, shape_, monotone_nodes).coefficients();
      for (std::size_t k = 0; k < axes_.size(); ++k) shape_[k] = bases_[k].size;
    }
    std::vector<double> errors = rounding_errors();
    return checked_series(std::move(bases_), std::move(array_), arguments, options_.accuracy.value_or(0),
                          std::move(errors));
  }

 private:
  /// A spline whose coefficients outgrow its values this many times loses those to rounding.
  static constexpr double most_swing = 1e10;
  /// What the check for conflicts takes for rounding by default, relative to the data's size.
  static constexpr double negligible = 1e-11;
  /// The share of an axis by which positions may miss its ends, as those of constraints may.
  static constexpr double end_slack = 1e-6;

  bool is_monotone_cubic(const TableAxis& own) const {
    return options_.monotone && own.degree > 1 && own.nodes.size() > 1;
  }

  void check_nodes(const TableAxis& own) const {
    const std::size_t count = own.nodes.size();
    const std::string &name = own.axis.name(), degree = std::to_string(own.degree);
    const auto same_axis = [&](const TableAxis& other) { return other.axis.is(own.axis); };
    if (std::count_if(axes_.begin(), axes_.end(), same_axis) > 1) throw Error("A table was given " + name + " twice.");
    if (count == 0) throw Error("A table needs at least one node along each axis, but " + name + " has 0.");
    if (!(count == 1 ? std::isfinite(own.nodes[0]) : rises_strictly(own.nodes)) || !(own.rounding >= 0)) {
      throw Error("The nodes of " + name + " must be finite, distinct and ascending.");
    }
    if (own.degree < 1) throw Error("The degree of a table must be at least 1, not " + degree + ".");
    if (own.degree > limits::spline_degree) {
      throw LimitError("A spline's degree is at most " + std::to_string(limits::spline_degree) + ", not " + degree +
                       ".");
    }
    if (options_.monotone && own.degree != 1 && own.degree != 3) {
      throw Error("A monotone table has degree 1 or 3, not " + degree + ". Leave out degree, or monotone.");
    }
    if (count > 1 && count <= static_cast<std::size_t>(own.degree) && !own.periodic && !options_.monotone) {
      throw Error(
          "A spline of degree " + degree + " needs at least " + std::to_string(own.degree + 1) + " nodes, but " + name +
          " has " + std::to_string(count) + ". Pass degree=" +
          (axes_.size() == 1 ? std::to_string(count - 1) : "{\"" + name + "\": " + std::to_string(count - 1) + "}") +
          ".");
    }
  }

  static std::string extent_of(const TableAxis& own) {
    return "The nodes of " + own.axis.name() + " cover [" + number_text(own.nodes.front(), 6) + ", " +
           number_text(own.nodes.back(), 6) + "], but its range is [" + number_text(own.axis.lo(), 6) + ", " +
           number_text(own.axis.hi(), 6) + "]";
  }

  /// How far rounding may have moved the outermost nodes.
  static double node_error(const TableAxis& own) {
    return std::max(own.rounding, 0x1p-50) * std::max(std::fabs(own.nodes.front()), std::fabs(own.nodes.back()));
  }

  /// Each end may stop short by the spacing at that end, as the centres of cells do.
  static void check_ends(const TableAxis& own) {
    const std::vector<double>& z = own.nodes;
    const double slack = end_slack * own.axis.width() + 2 * node_error(own);
    const auto reaches = [&](double distance, double spacing) { return distance <= 1.001 * spacing + slack; };
    if (reaches(z[0] - own.axis.lo(), z[1] - z[0]) && reaches(own.axis.hi() - z.back(), z.back() - z[z.size() - 2]))
      return;
    throw Error(extent_of(own) + ". Extend the table, or pass extrapolate=True to continue its end pieces.");
  }

  /// A period has no ends, so the gap that closes it is held against the widest of the others.
  static void check_period(const TableAxis& own) {
    const std::vector<double>& z = own.nodes;
    double widest = 0;
    for (std::size_t i = 1; i < z.size(); ++i) widest = std::max(widest, z[i] - z[i - 1]);
    if (own.axis.width() - (z.back() - z[0]) <= 2.002 * widest) return;
    throw Error(extent_of(own) +
                ", which is the period. Extend the table, or pass extrapolate=True to bridge the gap.");
  }

  /// Returns whether the last node was one period after the first.
  bool drop_repeated_node(std::size_t dimension) {
    TableAxis& own = axes_[dimension];
    const std::vector<double>& z = own.nodes;
    const double excess = (z.back() - z[0]) - own.axis.width(),
                 spacing = std::min(z[1] - z[0], z.back() - z[z.size() - 2]);
    // Nodes read from text, as 6.2832 for 2 pi, miss the period by more than their type's rounding.
    const double slack = std::max(2 * node_error(own), 1e-3 * spacing);
    if (excess > slack) throw Error(extent_of(own) + ", which is the period. Keep the nodes of one period.");
    const Lines lines(shape_, dimension);
    if (std::fabs(z[0] - own.axis.lo()) > 0x1p30 * own.axis.width()) {
      throw Error(extent_of(own) + ", which is too many periods away. Shift the nodes by whole periods.");
    }
    if (excess < -slack) return false;
    const double shift = (std::fabs(excess) + node_error(own)) / spacing;
    lines.resized(1).each([&](std::size_t o, std::size_t, std::size_t i) {
      const auto at = [&](std::size_t k) { return array_[lines.index(o, k, i)]; };
      const double first = at(0), last = at(lines.size - 1);
      const double drift = 4 * shift * std::max(std::fabs(at(1) - first), std::fabs(at(lines.size - 2) - last));
      if (std::fabs(last - first) <=
          (negligible + 4 * options_.rounding) * size_ + drift + options_.accuracy.value_or(0))
        return;
      throw Error("The table is periodic in " + own.axis.name() + ", so its nodes " + number_text(z[0], 6) + " and " +
                  number_text(z.back(), 6) + " are one place, but it holds " + number_text(first) + " and " +
                  number_text(last) + " there. Make them equal, or leave out the last node.");
    });
    std::vector<std::size_t> kept(--shape_[dimension]);
    std::iota(kept.begin(), kept.end(), 0);
    array_ = taken(array_, lines, kept);
    own.nodes.pop_back();
    return true;
  }

  void check_monotone_size() const {
    std::size_t cubic = 0;
    for (const TableAxis& own : axes_) cubic += is_monotone_cubic(own) ? 1 : 0;
    if (cubic <= limits::monotone_axes && array_.size() <= limits::monotone_coefficients >> cubic) return;
    throw LimitError("A monotone table doubles in size with each cubic axis. It may have at most " +
                     std::to_string(limits::monotone_axes) + " of them, and " +
                     std::to_string(limits::monotone_coefficients) +
                     " coefficients. Pass degree=1, which is monotone too.");
  }

  /// Also turns the array into coefficients along that dimension, unless that is left to MonotoneInterpolation.
  Basis basis_along(std::size_t dimension, std::vector<double>& monotone_nodes) {
    const TableAxis& own = axes_[dimension];
    const double lo = own.axis.lo(), hi = own.axis.hi();
    if (own.nodes.size() == 1) return {Basis::Kind::Spline, lo, hi, 1, {lo, hi}};
    Basis basis{Basis::Kind::Spline, lo, hi, 0, {}, own.periodic, own.nodes};
    const Lines lines(shape_, dimension);
    const auto degree = static_cast<std::size_t>(own.degree);
    if (own.periodic) {
      const Cycle nodes(own.nodes, lo, hi);
      basis.nodes = nodes.covering(1);
      if (is_monotone_cubic(own)) array_ = taken(array_, lines, nodes.sources(nodes.first() - 1, basis.nodes.size()));
    }
    if (is_monotone_cubic(own)) {
      basis.knots = MonotoneInterpolation::knots_for(monotone_nodes = basis.nodes);
      basis.size = 2 * (shape_[dimension] = basis.nodes.size());
    } else {
      (own.periodic ? interpolate_periodic : interpolate)(basis, own.nodes, degree, array_, lines);
      shape_[dimension] = basis.size;
      check_swing(own);
    }
    if (options_.accuracy) basis.nodes.clear();
    return basis;
  }

  void check_swing(const TableAxis& own) const {
    if (std::all_of(array_.begin(), array_.end(), [&](double c) { return std::fabs(c) / most_swing <= size_; })) return;
    const std::vector<double>& z = own.nodes;
    std::size_t closest = 0;
    for (std::size_t i = 1; i + 1 < z.size(); ++i)
      closest = z[i + 1] - z[i] < z[closest + 1] - z[closest] ? i : closest;
    throw Error("A spline of degree " + std::to_string(own.degree) + " along " + own.axis.name() +
                " would swing far beyond the table's values, and lose them to rounding. Merge the nodes that nearly "
                "coincide (the closest are at " +
                number_text(z[closest], 6) + "), or lower the degree.");
  }

  /// A rounded node is as good as a value that is off by the slope times that distance.
  std::vector<double> rounding_errors() const {
    const auto rounded = [](const TableAxis& own) { return own.rounding > 0; };
    if (options_.rounding == 0 && std::none_of(axes_.begin(), axes_.end(), rounded)) return {};
    std::vector<double> errors(array_.size()), kept;
    for (std::size_t i = 0; i < errors.size(); ++i) errors[i] = options_.rounding * std::fabs(array_[i]);
    for (std::size_t dimension = 0; dimension < axes_.size(); ++dimension) {
      const std::vector<double>& knots = bases_[dimension].knots;
      const std::size_t p = bases_[dimension].degree();
      const Lines lines(shape_, dimension);
      if (!rounded(axes_[dimension])) continue;
      lines.resized(lines.size - 1).each([&](std::size_t o, std::size_t k, std::size_t i) {
        const std::size_t here = lines.index(o, k, i), next = here + lines.inner;
        const double left = knots[k + 1], right = knots[k + p + 1];
        const double shift = axes_[dimension].rounding * std::max(std::fabs(left), std::fabs(right)) / (right - left);
        const double error = static_cast<double>(p) * shift * std::fabs(array_[next] / 2 - array_[here] / 2);
        errors[here] += error;
        errors[next] += error;
      });
    }
    add_errors(kept, errors);
    return kept;
  }

  std::vector<double> array_;  ///< the values, which become coefficients one dimension at a time
  std::vector<std::size_t> shape_;
  std::vector<TableAxis> axes_;
  TableOptions options_;
  std::vector<Basis> bases_;
  double size_ = 0;  ///< of the largest value
};

}  // namespace detail

/// The tensor-product spline through row-major values, whose dimension k goes with axes[k].
inline Field sampled(std::vector<double> values, std::vector<TableAxis> axes, const TableOptions& options = {}) {
  return detail::TableBuilder(std::move(values), std::move(axes), options).field();
}

}  // namespace tensortoc
