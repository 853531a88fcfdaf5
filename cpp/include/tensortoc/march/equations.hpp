// Ordinary differential and algebraic equations, compiled with their slopes.
#pragma once

#include "tensortoc/expression/switches.hpp"
#include "tensortoc/expression/unknowns.hpp"
#include "tensortoc/kernels/program.hpp"

namespace tensortoc::detail {

/// Each derivative of an unknown, from order 0 to its highest, is a `level`. Those below the highest are the `state`.
/// An unknown whose highest order is 0 is algebraic, and has no state.
class OdeSystem {
 public:
  struct Level {
    std::size_t unknown;
    std::size_t depth;  ///< how many orders below the highest it lies
  };
  /// A slope that is not zero.
  struct Entry {
    std::size_t equation, level;
  };

  std::vector<Level> levels;
  std::vector<std::size_t> lowest, highest;  ///< the levels of each unknown
  std::vector<std::size_t> state;            ///< its levels
  std::vector<Entry> entries;
  std::size_t order = 0;
  /// Of the switches, fronts and peaks that the state can run through; and the tables whose argument holds it.
  std::size_t deciders = 0, tables = 0;

  /// `derivatives` holds the nodes of each unknown's levels. There is one residual for each unknown.
  OdeSystem(const std::vector<Field>& residuals, const Axis& time, const std::vector<std::vector<Field>>& derivatives) {
    if (residuals.size() != derivatives.size()) throw Error("Marching needs one equation for each unknown.");
    std::vector<Field> inputs{time}, outputs = residuals;
    for (std::size_t i = 0; i < derivatives.size(); ++i) {
      const std::size_t count = derivatives[i].size();
      lowest.push_back(levels.size());
      for (std::size_t j = 0; j < count; ++j) {
        Sensitivity slope_of(derivatives[i][j]);
        for (std::size_t e = 0; e < residuals.size(); ++e) {
          const Field slope = slope_of(residuals[e]);
          if (slope.is(0.0)) continue;
          entries.push_back({e, levels.size()});
          outputs.push_back(slope);
        }
        if (j + 1 < count) state.push_back(levels.size());
        levels.push_back({i, count - 1 - j});
        inputs.push_back(derivatives[i][j]);
      }
      highest.push_back(levels.size() - 1);
      order = std::max(order, count - 1);
    }
    values_.emplace(residuals, inputs);
    with_slopes_.emplace(outputs, inputs);
    std::vector<Field> found, pieces;
    for (const Field& node : postorder(residuals, has_unknown)) {
      for (const Mark& mark : has_unknown(node) ? marks_of(node) : std::vector<Mark>()) {
        if (!has_unknown(mark.decider)) continue;
        if (index_of(found, mark.decider) == found.size()) found.push_back(mark.decider);
        if (mark.kind == Mark::Knots) pieces.push_back(mark.piece);
      }
    }
    deciders = found.size(), tables = pieces.size();
    found.insert(found.end(), pieces.begin(), pieces.end());
    if (!found.empty()) deciders_.emplace(found, inputs);
  }

  std::size_t unknowns() const { return highest.size(); }
  /// Whether the error of a level is controlled.
  bool counts(std::size_t level) const { return levels[level].depth > 0 || level == lowest[levels[level].unknown]; }

  /// `inputs` has a row of `count` times, and one for each level. `out` gets one for each residual, and then perhaps
  /// for each entry.
  void evaluate(const double* inputs, std::size_t count, double* out, bool slopes) const {
    run(slopes ? with_slopes_ : values_, inputs, count, out);
  }

  /// Likewise, each decider, and then the number of each table's piece.
  void decide(const double* inputs, std::size_t count, double* out) const { run(deciders_, inputs, count, out); }

 private:
  void run(const std::optional<Program>& program, const double* inputs, std::size_t count, double* out) const {
    Arrays arrays{{count}, {}, View::of(out, {count}), static_cast<std::ptrdiff_t>(count * sizeof(double)), 1};
    arrays.inputs.reserve(levels.size() + 1);
    for (std::size_t k = 0; k <= levels.size(); ++k)
      arrays.inputs.push_back(View::of(inputs + k * count, arrays.shape));
    if (program) program->run(std::move(arrays));
  }

  std::optional<Program> values_, with_slopes_, deciders_;
};

}  // namespace tensortoc::detail
