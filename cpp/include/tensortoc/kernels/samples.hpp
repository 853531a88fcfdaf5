// Fixed, well-spread points at which declarations are checked.
#pragma once

#include "tensortoc/kernels/evaluate.hpp"

namespace tensortoc::detail {

class Samples {
 public:
  /// A Kronecker sequence inside the box. If `marks` lists places on each axis, about half of the coordinates
  /// are moved onto them.
  Samples(std::vector<Axis> axes, std::size_t count, const std::vector<std::vector<double>>& marks = {})
      : axes_(std::move(axes)), count_(axes_.empty() ? 1 : count), points_(count_ * axes_.size()) {
    double root = 2, step = 1;  // of x^(n + 1) = x + 1, whose inverse powers spread points best in n dimensions
    for (int i = 0; i < 24; ++i) root = std::pow(1 + root, 1 / static_cast<double>(axes_.size() + 1));
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      step /= root;
      const double lo = axes_[k].lo(), width = axes_[k].width();
      for (std::size_t i = 0; i < count_; ++i) {
        const double turn = 0.5 + step * static_cast<double>(i + 1) * (axes_.size() > 4 ? 101 : 1);
        const std::uint64_t coin = mix(mix(i + 1, k + 1), 1) >> 8;
        const bool marked = !marks.empty() && !marks[k].empty() && (coin % 2 == 0 || i % 8 == 7);
        at(i, k) = marked ? marks[k][coin / 2 % marks[k].size()] : lo + width * (turn - std::floor(turn));
      }
    }
  }

  /// Half of the coordinates inside the box, and half on its boundary.
  static Samples with_boundary(const std::vector<Axis>& axes, std::size_t count) {
    std::vector<std::vector<double>> ends;
    ends.reserve(axes.size());
    for (const Axis& axis : axes) ends.push_back({axis.lo(), axis.hi()});
    return {axes, count, ends};
  }

  /// Adds the tensor grid of the places listed for each axis: all of it, or `most` points that are spread over it.
  void add_grid(const std::vector<std::vector<double>>& lines, std::size_t most) {
    double all = 1;
    for (const std::vector<double>& line : lines) all *= static_cast<double>(line.size());
    const bool whole = all <= static_cast<double>(most);
    const std::size_t count = whole ? static_cast<std::size_t>(all) : most;
    for (std::size_t i = 0; i < count; ++i) {
      std::size_t rest = i;
      for (const std::vector<double>& line : lines) {
        points_.push_back(line[(whole ? rest : mix(mix(points_.size(), 1), 2) >> 8) % line.size()]);
        rest /= line.size();
      }
    }
    count_ += count;
  }

  std::size_t size() const { return count_; }
  double& at(std::size_t i, std::size_t k) { return points_[i * axes_.size() + k]; }

  std::vector<double> operator()(const std::vector<Field>& fields) const { return evaluate(fields, axes_, points_, 1); }

  /// "x=0.5" and so on, for point i.
  std::vector<std::string> place(std::size_t i) const {
    std::vector<std::string> parts;
    parts.reserve(axes_.size());
    for (std::size_t k = 0; k < axes_.size(); ++k)
      parts.push_back(axes_[k].name() + "=" + number_text(points_[i * axes_.size() + k], 6));
    return parts;
  }

 private:
  std::vector<Axis> axes_;
  std::size_t count_;
  std::vector<double> points_;
};

inline double finite_or_zero(double value) { return std::isfinite(value) ? value : 0; }

/// The largest magnitude of f over a fixed sample of its box: NaN if it is NaN inside the box.
inline double largest_value(const Field& f) {
  const std::vector<Axis> axes = axes_of(f);
  const std::size_t count = has(f, Opaque) ? 128 : 1024;
  double worst = 0;
  for (const double v : Samples::with_boundary(axes, count)({f})) worst = std::max(worst, std::fabs(finite_or_zero(v)));
  for (const double v : Samples(axes, count)({f})) worst = std::isnan(v) ? v : std::max(worst, std::fabs(v));
  return worst;
}

}  // namespace tensortoc::detail
