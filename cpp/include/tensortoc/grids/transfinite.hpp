// The structured grid inside given faces.
#pragma once

#include "tensortoc/grids/folds.hpp"

namespace tensortoc {

/// The parameters of the grid lines along one axis. They are even steps by default.
struct Spacing {
  std::vector<double> parameters = {};  ///< one for each line, strictly rising or falling
  bool arc_length = false;              ///< without parameters: follow the spacing of the faces' own points
};

struct TransfiniteOptions {
  std::vector<Spacing> spacing = {};  ///< one for each axis, or none
  double tolerance = 1e-10;           ///< the gap between two faces that is a conflict, relative to their extent
  double epsilon = 0;                 ///< the faces' relative rounding, if it is coarser than that of their type
  int threads = 0;
};

namespace detail {

/// From 0 to 1 along axis k.
template <class Real>
std::vector<double> line_parameters(const Faces<Real>& faces, std::size_t k, const Spacing& spacing) {
  std::vector<double> t = spacing.parameters;
  const std::string name = "spacing[" + std::to_string(k) + "]";
  if (!t.empty() && t.size() != faces.layout.shape[k]) throw Error(name + " needs a parameter for each grid line.");
  for (std::size_t i = 1; i < t.size(); ++i) {
    const bool ordered = t.front() < t.back() ? t[i - 1] < t[i] : t[i - 1] > t[i];
    if (!ordered) throw Error(name + " holds the parameter of each grid line, so it must rise or fall strictly.");
  }
  if (t.empty() && spacing.arc_length) t = faces.arc_lengths(k);
  if (t.empty() || t.front() == t.back()) {
    t.resize(faces.layout.shape[k]);
    std::iota(t.begin(), t.end(), 0.0);
  }
  const double first = t.front(), width = t.back() - first;
  if (!std::isfinite(width)) throw Error(name + " must span a finite range.");
  for (double& value : t) value = (value - first) / width;
  return t;
}

}  // namespace detail

/// Fills `out`, which is shape[0] x ... x shape[n - 1] x components, by transfinite interpolation, and says where it
/// folds. faces[k] holds the grid's first and last slice along axis k. All arrays are row-major.
template <class Real>
Folds transfinite(const std::vector<std::array<const Real*, 2>>& faces, const std::vector<std::size_t>& shape,
                  std::size_t components, Real* out, const TransfiniteOptions& options = {}) {
  using namespace detail;
  const std::size_t n = shape.size();
  if (n < 2 || faces.size() != n) throw Error("A grid needs at least two axes, and a pair of faces for each.");
  if (components == 0 || *std::min_element(shape.begin(), shape.end()) < 2) {
    throw Error("A grid needs at least two points along each axis, and one component.");
  }
  if (!options.spacing.empty() && options.spacing.size() != n) throw Error("spacing needs one entry for each axis.");
  if (!std::isfinite(options.tolerance) || options.tolerance < 0) {
    throw Error("The tolerance must be finite, and cannot be negative.");
  }
  const Faces<Real> given(faces, {shape, components});
  const double epsilon = std::max<double>(std::numeric_limits<Real>::epsilon(), options.epsilon);
  const double gap = given.require_agreement(options.tolerance, epsilon);
  std::vector<std::vector<double>> parameters(n);
  for (std::size_t k = 0; k < n; ++k) {
    parameters[k] = line_parameters(given, k, options.spacing.empty() ? Spacing{} : options.spacing[k]);
  }
  const Interpolation map(given, std::move(parameters), options.threads);
  map.fill(given, out, options.threads);
  return find_folds(out, given, map, gap, epsilon, options.threads);
}

}  // namespace tensortoc
