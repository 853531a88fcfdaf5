// Where a transfinite grid folds. Only blocks whose Jacobian the faces leave in doubt are read cell by cell.
#pragma once

#include <numeric>

#include "tensortoc/grids/jacobian_bounds.hpp"

namespace tensortoc {

/// A cell folds if, at one of its corners, the determinant of its edges has the other sign than the grid's volume, by
/// more than rounding explains. A cell has the index of its first point. The vectors are empty if no cell folds.
struct Folds {
  std::size_t count = 0;
  std::vector<std::size_t> first, last;  ///< the least and the greatest index of a folded cell, along each axis
  std::vector<std::size_t> worst;        ///< the cell with the most negative corner
  std::vector<double> place;             ///< that cell's centre
};

namespace detail {

/// No result depends on the order in which cells are added.
struct FoldTally {
  void add(const FoldTally& other) {
    if (other.count == 0) return;
    for (std::size_t k = 0; k < fold_dimensions; ++k) {
      first[k] = count == 0 ? other.first[k] : std::min(first[k], other.first[k]);
      last[k] = std::max(last[k], other.last[k]);
    }
    count += other.count;
    if (other.least < least || (other.least == least && other.worst < worst)) {
      least = other.least;
      worst = other.worst;
    }
  }

  std::size_t count = 0;
  double least = 0;
  CellIndex first{}, last{}, worst{};
};

template <class Real>
class FoldSearch {
 public:
  FoldSearch(const Real* grid, const GridLayout& layout, Coordinates coordinates, double epsilon, int threads)
      : grid_(grid),
        blocks_(layout.shape),
        coordinates_(std::move(coordinates)),
        components_(layout.components),
        noise_(roundings * epsilon),
        threads_(threads) {
    for (std::size_t k = blocks_.n, stride = components_; k-- > 0; stride *= layout.shape[k]) {
      grid_strides_[k] = stride;
      strides_[k] = pitch_;
      pitch_ *= std::min(blocks_.edge + 1, layout.shape[k]);
    }
  }

  Folds run(const Interpolation& map, double deviation) const {
    const JacobianBounds bounds(map, blocks_, coordinates_, deviation, threads_);
    std::vector<JacobianBounds::Estimate> estimates(blocks_.count);
    const auto cost = static_cast<double>(20 * blocks_.n * blocks_.n * blocks_.n);
    ParallelLoop(blocks_.count, cost, threads_).run([&](std::size_t begin, std::size_t end, std::size_t) {
      for (std::size_t block = begin; block < end; ++block) estimates[block] = bounds(block);
    });
    double rough = 0;
    for (const auto& estimate : estimates) rough += estimate.volume;
    const double guess = rough < 0 ? -1 : 1;
    Shape doubtful, sound, all(blocks_.count);
    for (std::size_t block = 0; block < blocks_.count; ++block) {
      (estimates[block].certain && guess * estimates[block].volume > 0 ? sound : doubtful).push_back(block);
    }
    // Cells that go against the guess are the folded ones, unless they outweigh the others.
    const auto [tally, volume] = scan(doubtful, guess);
    if (tally.count == 0 || volume >= 0 || volume + scan(sound, guess).second >= 0) return described(tally);
    std::iota(all.begin(), all.end(), 0);
    return described(scan(all, -guess).first);
  }

 private:
  /// Of a difference of two coordinates below 1, each the result of a short formula.
  static constexpr double roundings = 4;

  /// The folds in some blocks, and a multiple of their volume times the orientation.
  std::pair<FoldTally, double> scan(const Shape& chosen, double orientation) const {
    const ParallelLoop loop(chosen.size(), static_cast<double>(pitch_ * blocks_.n << 2 * blocks_.n) / 4, threads_);
    const std::size_t room = blocks_.n * pitch_ + 2 * blocks_.edge + 3 * widest_vector;
    const Scratch<double> scratch(room, loop.threads());
    for (std::size_t thread = 0; thread < loop.threads(); ++thread) std::fill_n(scratch.of(thread), room, 0.0);
    std::vector<FoldTally> tallies(loop.threads());
    std::vector<double> volumes(chosen.size());
    loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      FoldTally own;
      for (std::size_t j = begin; j < end; ++j) {
        volumes[j] = scan_block(blocks_.box(chosen[j]), orientation, scratch.of(thread), own);
      }
      tallies[thread].add(own);
    });
    for (std::size_t thread = 1; thread < tallies.size(); ++thread) tallies[0].add(tallies[thread]);
    return {tallies[0], std::accumulate(volumes.begin(), volumes.end(), 0.0)};
  }

  double scan_block(const CellBlocks::Box& box, double orientation, double* scratch, FoldTally& tally) const {
    const std::size_t n = blocks_.n, last = n - 1, row = blocks_.edge + widest_vector;
    double *const sums = scratch, *const least = sums + row, *const nodes = least + row;
    const Real* const origin = grid_ + offset_of(box.first.data(), grid_strides_.data(), n);
    CellIndex points = box.size, index{};
    for (std::size_t& count : points) ++count;
    do {
      const Real* const from = origin + offset_of(index.data(), grid_strides_.data(), last);
      double* const to = nodes + offset_of(index.data(), strides_.data(), last);
      for (std::size_t c = 0; c < n; ++c) {
        const double scale = coordinates_.scales[c];
        const Real* const values = from + coordinates_.components[c];
        for (std::size_t i = 0; i < points[last]; ++i) to[c * pitch_ + i] = scale * values[i * components_];
      }
    } while (next_index(index.data(), points.data(), last));
    double volume = 0;
    do {
      const double* const first = nodes + offset_of(index.data(), strides_.data(), last);
      active_kernels->grids.jacobians({first, strides_.data(), pitch_, n, box.size[last], orientation, noise_}, sums,
                                      least);
      for (std::size_t i = 0; i < box.size[last]; ++i) {
        volume += sums[i];
        if (least[i] == 0) continue;
        CellIndex cell = box.first;
        for (std::size_t k = 0; k < n; ++k) cell[k] += k == last ? i : index[k];
        tally.add({1, least[i], cell, cell, cell});
      }
    } while (next_index(index.data(), box.size.data(), last));
    return volume;
  }

  Folds described(const FoldTally& tally) const {
    if (tally.count == 0) return {};
    const std::size_t n = blocks_.n;
    const auto cut = [n](const CellIndex& index) { return Shape(index.begin(), index.begin() + n); };
    Folds folds{tally.count, cut(tally.first), cut(tally.last), cut(tally.worst), std::vector<double>(components_)};
    const Real* const cell = grid_ + offset_of(tally.worst.data(), grid_strides_.data(), n);
    const Shape two(n, 2);
    CellIndex corner{};
    do {
      const Real* const point = cell + offset_of(corner.data(), grid_strides_.data(), n);
      for (std::size_t c = 0; c < components_; ++c) folds.place[c] += point[c] / static_cast<double>(size_of(two));
    } while (next_index(corner.data(), two.data(), n));
    return folds;
  }

  const Real* grid_;
  CellBlocks blocks_;
  Coordinates coordinates_;
  std::size_t components_;
  double noise_;
  int threads_;
  CellIndex grid_strides_{}, strides_{};  ///< in the grid, and in the copy of one block
  std::size_t pitch_ = 1;                 ///< the points of that copy
};

/// None unless as many components vary as the grid has axes. `gap` is the largest between two faces on an edge.
template <class Real>
Folds find_folds(const Real* grid, const Faces<Real>& faces, const Interpolation& map, double gap, double epsilon,
                 int threads) {
  Coordinates coordinates;
  for (std::size_t c = 0; c < faces.ranges.size(); ++c) {
    if (faces.ranges[c].low == faces.ranges[c].high) continue;
    coordinates.components.push_back(c);
    coordinates.scales.push_back(unit_scale(faces.ranges[c].magnitude()));
  }
  const std::size_t n = faces.layout.shape.size();
  if (n > fold_dimensions || coordinates.components.size() != n) return {};
  // On a face, the term of each earlier axis k misses by at most 2^k gaps.
  const double deviation = std::ldexp(gap, static_cast<int>(n) - 1);
  return FoldSearch<Real>(grid, faces.layout, std::move(coordinates), epsilon, threads).run(map, deviation);
}

}  // namespace detail
}  // namespace tensortoc
