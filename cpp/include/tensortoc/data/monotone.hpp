// Cubic interpolation that stays, in every cell, within the values at the cell's corners.
//
// It is Hermite's, with the slopes of Fritsch and Butland; along one axis that is PCHIP. As a spline with double knots
// it has two coefficients at each node, a third of the way along the tangent to each side. A cell lies within the hull
// of such control points, so each node's derivatives are scaled down until its control points are within bounds.
#pragma once

#include <array>

#include "tensortoc/expression/windows.hpp"

namespace tensortoc::detail {

/// The slope at node k of a line whose values are `stride` apart.
inline double monotone_slope(const std::vector<double>& nodes, const double* values, std::size_t stride,
                             std::size_t k) {
  const auto width = [&](std::size_t i) { return nodes[i + 1] - nodes[i]; };
  const auto secant = [&](std::size_t i) { return (values[(i + 1) * stride] - values[i * stride]) / width(i); };
  const auto agree = [](double a, double b) { return (a > 0 && b > 0) || (a < 0 && b < 0); };
  if (nodes.size() == 2) return secant(0);
  if (k == 0 || k + 1 == nodes.size()) {  // the parabola's slope, within the bounds that keep the end piece monotone
    const std::size_t outer = k == 0 ? 0 : k - 1, inner = k == 0 ? 1 : k - 2;
    const double own = secant(outer),
                 slope = own + (own - secant(inner)) * (width(outer) / (width(outer) + width(inner)));
    return !agree(slope, own) ? 0 : std::fabs(slope) > 3 * std::fabs(own) ? 3 * own : slope;
  }
  const double before = secant(k - 1), after = secant(k), share = (1 + width(k) / (width(k - 1) + width(k))) / 3;
  return agree(before, after) ? 1 / (share / before + (1 - share) / after) : 0;
}

class MonotoneInterpolation {
 public:
  /// `nodes[k]` is empty for a dimension that is left as it is.
  MonotoneInterpolation(const std::vector<double>& values, std::vector<std::size_t> shape,
                        const std::vector<std::vector<double>>& nodes)
      : values_(values), given_shape_(shape), shape_(std::move(shape)), nodes_(nodes), result_(values) {
    for (std::size_t k = 0; k < shape_.size(); ++k) {
      if (!nodes_[k].empty()) add_slopes(k);
    }
  }

  static std::vector<double> knots_for(const std::vector<double>& nodes) {
    std::vector<double> knots(2, nodes.front());
    for (const double node : nodes) knots.insert(knots.end(), 2, node);
    knots.insert(knots.end(), 2, nodes.back());
    return knots;
  }

  std::vector<double> coefficients() && {
    std::vector<std::size_t> index(shape_.size());
    for (std::size_t node = 0; node < values_.size(); ++node) {
      if (node % 4096 == 4095) poll_interrupt();
      list_controls(node, index);
      write_controls(values_[node]);
      for (std::size_t k = index.size(); k-- > 0; index[k] = 0) {
        if (++index[k] < given_shape_[k]) break;
      }
    }
    return std::move(result_);
  }

 private:
  /// One of the 3^n control points around a node: along each axis it is at the node, before it, or after it.
  struct Control {
    std::size_t neighbour;   ///< the node in its direction, in `values_`
    std::size_t derivative;  ///< in `result_`: the one along the axes on which it is not at the node
    std::size_t target;      ///< its place in `result_`, if `kept`
    bool kept;               ///< whether it is a coefficient: it is at the node along no axis
    double rise = 0, least = 0, most = 0;
  };

  /// Follows each entry along one dimension by its slope.
  void add_slopes(std::size_t dimension) {
    const Lines from(shape_, dimension), to = from.resized(shape_[dimension] *= 2);
    std::vector<double> longer(to.entries());
    from.each([&](std::size_t o, std::size_t k, std::size_t i) {
      longer[to.index(o, 2 * k, i)] = result_[from.index(o, k, i)];
      longer[to.index(o, 2 * k + 1, i)] =
          monotone_slope(nodes_[dimension], &result_[from.index(o, 0, i)], from.inner, k);
    });
    result_ = std::move(longer);
  }

  /// Finds how far each control point is from the node's value, and the range of the cell, face or edge that it is in.
  void list_controls(std::size_t node, const std::vector<std::size_t>& index) {
    std::size_t start = 0;
    for (std::size_t k = 0; k < index.size(); ++k) start = start * shape_[k] + index[k] * (nodes_[k].empty() ? 1 : 2);
    controls_.assign(1, {node, start, start, true});
    steps_.clear();
    for (std::size_t k = index.size(), given = 1, stride = 1; k-- > 0; given *= given_shape_[k], stride *= shape_[k]) {
      if (nodes_[k].empty()) continue;
      const std::size_t here = index[k], count = controls_.size();
      const std::size_t back = here > 0 ? 1 : 0, on = here + 1 < given_shape_[k] ? 1 : 0;
      steps_.push_back({(nodes_[k][here - back] - nodes_[k][here]) / 3, (nodes_[k][here + on] - nodes_[k][here]) / 3});
      controls_.resize(3 * count);
      for (std::size_t i = 0; i < count; ++i) {
        Control& at = controls_[i];
        controls_[count + i] = {at.neighbour - back * given, at.derivative + stride, at.target, at.kept};
        controls_[2 * count + i] = {at.neighbour + on * given, at.derivative + stride, at.target + stride, at.kept};
        at.kept = false;
      }
    }
    for (Control& control : controls_) {
      control.rise = &control == controls_.data() ? 0 : result_[control.derivative];
      control.least = control.most = values_[control.neighbour];
    }
    std::size_t run = 1;
    for (const std::array<double, 2>& step : steps_) {
      for (std::size_t first = 0; first < controls_.size(); first += 3 * run) {
        for (std::size_t i = 0; i < 2 * run; ++i) {
          const std::size_t side = i < run ? 0 : 1;
          const Control& at = controls_[first + i - side * run];
          Control& beside = controls_[first + run + i];
          beside.rise = at.rise + step[side] * beside.rise;
          beside.least = std::min(beside.least, at.least);
          beside.most = std::max(beside.most, at.most);
        }
      }
      run *= 3;
    }
  }

  void write_controls(double value) {
    double scale = 1;
    for (const Control& control : controls_) {
      const double room = (control.rise > 0 ? control.most : control.least) - value;
      if (std::fabs(room) < scale * std::fabs(control.rise)) scale = room / control.rise;
    }
    for (const Control& control : controls_) {
      if (control.kept) result_[control.target] = std::clamp(value + scale * control.rise, control.least, control.most);
    }
  }

  const std::vector<double>& values_;
  std::vector<std::size_t> given_shape_, shape_;
  const std::vector<std::vector<double>>& nodes_;
  std::vector<double> result_;  ///< at each node its 2^n derivatives, and then its coefficients
  std::vector<Control> controls_;
  std::vector<std::array<double, 2>> steps_;  ///< from a node to its control points, along each axis
};

}  // namespace tensortoc::detail
