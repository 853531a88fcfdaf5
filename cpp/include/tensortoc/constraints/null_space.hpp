// The vectors that a few rows take to zero, in two forms: orthonormal for polynomials, and sparse for splines.
#pragma once

#include <array>

#include "tensortoc/constraints/matrix.hpp"

namespace tensortoc::detail {

/// 0 ... size - 1, without the pivots.
inline std::vector<std::size_t> free_places(std::size_t size, const std::vector<std::size_t>& pivots) {
  std::vector<bool> tied(size);
  for (const std::size_t pivot : pivots) tied.at(pivot) = true;
  std::vector<std::size_t> places;
  for (std::size_t k = 0; k < size; ++k) {
    if (!tied[k]) places.push_back(k);
  }
  return places;
}

/// Orthonormal columns of coefficients that the rows take to zero, one for each degree that is no pivot.
///
/// Degrees rise from column to column. So a smooth function has falling coordinates, whose rounding errors high
/// derivatives do not magnify, and a larger basis begins with the smaller one. Each degree in turn is rotated against
/// an orthonormal frame that spans the rows so far, until the rows see nothing of it; what remains is its column.
class NullBasis {
 public:
  /// Each row has `size` entries. The columns `pivots` of the rows, one for each row, must be independent.
  NullBasis(const Matrix& rows, const std::vector<std::size_t>& pivots, std::size_t size)
      : count_(rows.size()), degrees_(pivots) {
    for (const std::size_t degree : free_places(size, pivots)) degrees_.push_back(degree);
    if (pivots.size() != count_ || degrees_.size() != size) throw Error("Each row needs a pivot of its own.");
    Matrix on_frame(count_, Row(count_));  // [j][i] is row i on frame vector j, and zero for i < j
    Row seen(count_);
    rotations_.reserve(size * count_);
    for (const std::size_t degree : degrees_) {
      for (std::size_t i = 0; i < count_; ++i) seen[i] = rows[i][degree];
      for (std::size_t j = 0; j < count_; ++j) {
        const Wide length = std::hypot(on_frame[j][j], seen[j]);
        rotations_.push_back(seen[j] == 0 ? Rotation<Wide>{1, 0}
                                          : Rotation<Wide>{on_frame[j][j] / length, seen[j] / length});
        for (std::size_t i = j; i < count_; ++i) rotations_.back()(on_frame[j][i], seen[i]);
      }
    }
    if (column_count() > 0) solve_first_column(rows);
  }

  std::size_t size() const { return degrees_.size(); }
  std::size_t column_count() const { return size() - count_; }
  std::size_t degree(std::size_t column) const { return degrees_[count_ + column]; }

  /// Writes the size() x column_count() matrix in row-major order.
  void columns(double* out) const {
    Row frame(count_);
    for (std::size_t own = 0; own < size(); ++own) {
      if (own % 256 == 255) poll_interrupt();
      double* const row = out + degrees_[own] * column_count();
      std::fill_n(row, own - std::min(own, count_), 0);
      std::fill(frame.begin(), frame.end(), 0);
      for (std::size_t step = own; step < size(); ++step) {
        Wide entry = step == own ? 1 : 0;
        for (std::size_t j = 0; j < count_; ++j) rotations_[step * count_ + j](frame[j], entry);
        if (step >= count_) row[step - count_] = static_cast<double>(entry);
      }
    }
    for (std::size_t k = 0; k < first_.size(); ++k) out[degrees_[k] * column_count()] = static_cast<double>(first_[k]);
  }

  /// Writes a matrix times the columns, with a few operations for each entry. The matrix has `height` rows and is in
  /// column-major order; the product is in row-major order.
  void after(const double* matrix, std::size_t height, double* out) const {
    using Lanes = std::array<double, 16>;  // rows that are rotated together
    std::vector<Rotation<double>> rounded;
    rounded.reserve(rotations_.size());
    for (const auto& [cosine, sine] : rotations_)
      rounded.push_back({static_cast<double>(cosine), static_cast<double>(sine)});
    for (std::size_t top = 0; top < height; top += Lanes().size()) {
      const std::size_t used = std::min(Lanes().size(), height - top);
      std::vector<Lanes> frame(count_, Lanes{});
      for (std::size_t step = 0; step < size(); ++step) {
        Lanes entries{};
        std::copy_n(matrix + degrees_[step] * height + top, used, entries.begin());
        for (std::size_t j = 0; j < count_; ++j) {
          const Rotation<double> rotation = rounded[step * count_ + j];
          for (std::size_t i = 0; i < entries.size(); ++i) rotation(frame[j][i], entries[i]);
        }
        for (std::size_t i = 0; step > count_ && i < used; ++i)
          out[(top + i) * column_count() + step - count_] = entries[i];
      }
    }
    for (std::size_t i = 0; !first_.empty() && i < height; ++i) {
      Wide sum = 0;
      for (std::size_t k = 0; k < first_.size(); ++k) sum += first_[k] * matrix[degrees_[k] * height + i];
      out[i * column_count()] = static_cast<double>(sum);
    }
  }

 private:
  template <class Real>
  struct Rotation {
    Real cosine, sine;
    void operator()(Real& frame, Real& entry) const {
      const Real before = frame;
      frame = cosine * before + sine * entry;
      entry = cosine * entry - sine * before;
    }
  };

  /// A nearly constant column needs all the digits of its small entries, which a thin box magnifies.
  void solve_first_column(const Matrix& rows) {
    Matrix square(count_), sizes(count_);
    for (std::size_t i = 0; i < count_; ++i) {
      for (std::size_t k = 0; k < count_; ++k)
        square[i].push_back(rows[i][degrees_[k]]), sizes[i].push_back(std::fabs(square[i].back()));
    }
    const std::optional<Matrix> inverse = inverse_columns(std::move(square), sizes);
    if (!inverse) throw ConstraintError("To rounding, the constraints are linearly dependent. Remove one of them.");
    first_.assign(count_ + 1, 0);
    first_.back() = 1;
    for (std::size_t i = 0; i < count_; ++i) add_scaled(first_, -rows[i][degree(0)], (*inverse)[i]);
    first_ = scaled(first_, 1 / norm(first_));
  }

  std::size_t count_;
  std::vector<std::size_t> degrees_;       ///< in the order of their turns: the pivots, then the others
  std::vector<Rotation<Wide>> rotations_;  ///< of each degree against each frame vector
  Row first_;                              ///< the first column, at the first count_ + 1 of `degrees_`
};

/// A matrix in compressed rows. Its column k is the null vector that is 1 at free[k] and 0 at the other free places.
struct SparseNullBasis {
  std::vector<std::size_t> free, starts{0}, columns;
  std::vector<double> entries;

  /// The matrix times a vector.
  Row expanded(const Row& at_free) const {
    Row all(starts.size() - 1);
    for (std::size_t i = 0; i < all.size(); ++i) {
      for (std::size_t k = starts[i]; k < starts[i + 1]; ++k) all[i] += entries[k] * at_free[columns[k]];
    }
    return all;
  }

  /// A row times the matrix.
  Row after(const double* row) const {
    Row product(free.size());
    for (std::size_t i = 0; i + 1 < starts.size(); ++i) {
      for (std::size_t k = starts[i]; k < starts[i + 1]; ++k) product[columns[k]] += entries[k] * row[i];
    }
    return product;
  }
};

/// Gaussian elimination, which solves each row for its largest entry, its pivot. A row with few entries then ties few
/// places together.
class Elimination {
 public:
  /// Takes count x size entries in row-major order, each row scaled to about 1. It stops at the first dependent row.
  Elimination(const double* rows, std::size_t count, std::size_t size) : size_(size), rows_(count) {
    for (std::size_t k = 0; k < size; ++k) {
      std::size_t i = 0;
      while (i < count && rows[i * size + k] == 0) ++i;
      if (i < count) used_.push_back(k);
    }
    std::vector<std::size_t> order(used_.size());
    std::iota(order.begin(), order.end(), 0);
    for (std::size_t i = 0; i < count; ++i) {
      poll_interrupt();
      std::vector<double>& row = rows_[i];
      row.reserve(used_.size());
      for (const std::size_t k : used_) row.push_back(rows[i * size + k]);
      for (std::size_t j = 0; j < i; ++j) clear(row, pivots_[j], rows_[j]);
      const auto next = order.begin() + static_cast<std::ptrdiff_t>(i);
      const auto best = std::max_element(
          next, order.end(), [&](std::size_t a, std::size_t b) { return std::fabs(row[a]) < std::fabs(row[b]); });
      if (best == order.end() || std::fabs(row[*best]) < least_pivot) return;
      std::iter_swap(next, best);
      pivots_.push_back(*next);
      const double pivot = row[*next];
      for (double& entry : row) entry /= pivot;
    }
  }

  /// One for each row before the first dependent one.
  std::vector<std::size_t> pivots() const {
    std::vector<std::size_t> places = pivots_;
    for (std::size_t& place : places) place = used_[place];
    return places;
  }

  /// Of the first `count` rows.
  SparseNullBasis null_basis(std::size_t count) const {
    std::vector<std::vector<double>> solved(count);
    std::vector<std::size_t> tied = pivots(), row_of(size_, count), column_of(size_, size_);
    tied.resize(count);
    for (std::size_t i = count; i-- > 0;) {
      poll_interrupt();
      solved[i] = rows_[i];
      for (std::size_t j = i + 1; j < count; ++j) clear(solved[i], pivots_[j], solved[j]);
      row_of[tied[i]] = i;
    }
    SparseNullBasis basis;
    basis.free = free_places(size_, tied);
    for (std::size_t k = 0; k < basis.free.size(); ++k) column_of[basis.free[k]] = k;
    const auto add = [&](std::size_t place, double entry) {
      if (entry != 0 && column_of[place] < size_)
        basis.columns.push_back(column_of[place]), basis.entries.push_back(entry);
    };
    for (std::size_t place = 0; place < size_; ++place) {
      add(place, 1);
      for (std::size_t k = 0; row_of[place] < count && k < used_.size(); ++k) add(used_[k], -solved[row_of[place]][k]);
      basis.starts.push_back(basis.entries.size());
    }
    return basis;
  }

 private:
  static constexpr double least_pivot = 1e-10;  ///< a smaller one, relative to its row, is rounding

  /// Makes the row zero at the place where the other is 1.
  static void clear(std::vector<double>& row, std::size_t place, const std::vector<double>& other) {
    const double factor = row[place];
    if (factor == 0) return;
    for (std::size_t k = 0; k < row.size(); ++k) row[k] -= factor * other[k];
  }

  std::size_t size_;
  std::vector<std::size_t> used_;          ///< the places at which some row is not zero
  std::vector<std::vector<double>> rows_;  ///< at those places; 1 at the own pivot, and 0 at earlier ones
  std::vector<std::size_t> pivots_;        ///< as indices into `used_`
};

}  // namespace tensortoc::detail
