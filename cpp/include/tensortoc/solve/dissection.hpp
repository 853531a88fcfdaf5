// Assembly and direct solution of linear equations on the cells of a tensor mesh, by nested dissection.
//
// Every coefficient belongs to one cell. The mesh is halved again and again, and each part eliminates the equations
// that lie wholly inside it, which leaves it only the freedom that its surroundings decide. With one axis this is a
// banded solve. The last equations, at the root, are left to the caller, who may add unknowns or take least squares.
#pragma once

#include <numeric>

#include "tensortoc/expression/windows.hpp"
#include "tensortoc/kernels/arrays.hpp"
#include "tensortoc/kernels/compiler.hpp"
#include "tensortoc/solve/dense.hpp"

namespace tensortoc::detail {

/// Point p adds coefficients[p] times a product of one row of each axis' matrix to equation rows[p].
struct CellTerm {
  std::size_t unknown;
  std::vector<const Windows*> matrices;
  std::vector<const std::int64_t*> places;  ///< for each axis, the row of its matrix at each point
  const std::int64_t* rows;
  const double* coefficients;
  std::size_t points;
};

class Dissection {
 public:
  /// The mesh has pieces[k] pieces along axis k, on each of which unknown i has sizes[i][k] coefficients. A state holds
  /// each unknown in turn, in row-major order. Throws a LimitError once the factors pass `most_bytes`.
  Dissection(Shape pieces, std::vector<Shape> sizes, std::size_t equations, const std::vector<CellTerm>& terms,
             double most_bytes)
      : pieces_(std::move(pieces)), sizes_(std::move(sizes)), equations_(equations), room_(most_bytes) {
    for (const Shape& own : sizes_) starts_.push_back(starts_.back() + size_of(own));
    Assembly assembly{terms, std::vector<std::vector<Entry>>(size_of(pieces_)), std::vector<std::uint32_t>(equations),
                      std::vector<std::size_t>(equations)};
    sort_into_cells(assembly);
    Remainder root = part(assembly, Shape(pieces_.size()), pieces_, true);
    root_rows_ = std::move(root.rows);
    root_columns_ = std::move(root.columns);
    root_ = std::move(root.matrix);
  }

  std::size_t equations() const { return equations_; }
  std::size_t unknowns() const { return starts_.back() * size_of(pieces_); }
  double work() const { return work_; }
  /// The transpose of what is left: a row for each of root_columns, and a column for each of root_rows.
  const Dense& root() const { return root_; }
  const std::vector<std::size_t>& root_rows() const { return root_rows_; }
  const std::vector<std::size_t>& root_columns() const { return root_columns_; }

  /// Eliminates in a right side. Afterwards the entries of root_rows are the right side of the root's equations.
  void forward(double* values) const {
    std::vector<double> own;
    for (const Step& step : steps_) {
      own.clear();
      for (const std::size_t row : step.rows) own.push_back(values[row]);
      for (std::size_t k = 0; k < step.eliminated; ++k) {
        const double* const upper = step.factors.row(k);
        const double found = own[k] /= upper[k];
        TENSORTOC_OMP(simd)
        for (std::size_t j = k + 1; j < step.rows.size(); ++j) own[j] -= found * upper[j];
      }
      for (std::size_t j = 0; j < own.size(); ++j) values[step.rows[j]] = own[j];
    }
  }

  /// Completes a state whose root_columns are set, given what `forward` left.
  void backward(const double* values, double* state) const {
    std::vector<double> own;
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
      const std::size_t count = step->eliminated;
      own.resize(count);
      for (std::size_t k = 0; k < count; ++k) own[k] = values[step->rows[k]];
      for (std::size_t i = step->columns.size(); i-- > 0;) {
        const double found = i < count ? state[step->columns[i]] = own[i] : state[step->columns[i]];
        const double* const lower = step->factors.row(i);
        const std::size_t end = std::min(i, count);
        TENSORTOC_OMP(simd)
        for (std::size_t k = 0; k < end; ++k) own[k] -= found * lower[k];
      }
    }
  }

 private:
  struct Entry {
    std::uint32_t term, point;
  };
  struct Assembly {
    const std::vector<CellTerm>& terms;
    std::vector<std::vector<Entry>> cells;
    std::vector<std::uint32_t> reach;  ///< the cells that each equation touches
    std::vector<std::size_t> slot;     ///< of each equation, in the part that is being put together
  };
  /// The equations that a part leaves open, on its free coefficients. Matrices are transposed, so that choosing the
  /// coefficient that an equation fixes is an exchange of rows, and the scale of an equation does not matter.
  struct Remainder {
    std::vector<std::size_t> rows, columns;
    std::vector<std::uint32_t> seen;  ///< for each row, how many of its cells are in the part
    Dense matrix;
  };
  struct Step {
    std::vector<std::size_t> rows, columns;  ///< the eliminated ones first
    std::size_t eliminated;
    Dense factors;
  };

  void sort_into_cells(Assembly& assembly) const {
    for (std::uint32_t t = 0; t < assembly.terms.size(); ++t) {
      const CellTerm& term = assembly.terms[t];
      for (std::uint32_t p = 0; p < term.points; ++p) {
        std::size_t cell = 0;
        for (std::size_t k = 0; k < pieces_.size(); ++k)
          cell = cell * pieces_[k] + term.matrices[k]->first.at(term.places[k][p]) / term.matrices[k]->width;
        assembly.cells.at(cell).push_back({t, p});
      }
    }
    std::vector<std::size_t> last(equations_, SIZE_MAX);
    for (std::size_t cell = 0; cell < assembly.cells.size(); ++cell) {
      for (const auto [t, p] : assembly.cells[cell]) {
        const std::int64_t row = assembly.terms[t].rows[p];
        if (std::exchange(last.at(row), cell) != cell) ++assembly.reach[row];
      }
    }
  }

  Remainder part(Assembly& assembly, const Shape& lo, const Shape& hi, bool is_root) {
    poll_interrupt();
    std::size_t widest = 0;
    for (std::size_t k = 1; k < lo.size(); ++k) widest = hi[k] - lo[k] > hi[widest] - lo[widest] ? k : widest;
    Remainder whole;
    if (hi[widest] - lo[widest] == 1) {
      whole = cell(assembly, lo);
    } else {
      Shape lower_end = hi, upper_start = lo;
      lower_end[widest] = upper_start[widest] = (lo[widest] + hi[widest]) / 2;
      const Remainder lower = part(assembly, lo, lower_end, false);
      whole = joined(assembly, lower, part(assembly, upper_start, hi, false));
    }
    return is_root ? whole : eliminated(assembly, std::move(whole));
  }

  /// Sets the rows from pairs of a row and a count of its cells: the complete ones first. Makes the matrix.
  void arrange(Assembly& assembly, std::vector<std::pair<std::size_t, std::uint32_t>> rows, Remainder& part) {
    std::sort(rows.begin(), rows.end());
    std::size_t kept = 0;
    for (const auto& [row, seen] : rows) {
      if (kept > 0 && rows[kept - 1].first == row) {
        rows[kept - 1].second += seen;
      } else {
        rows[kept++] = {row, seen};
      }
    }
    rows.resize(kept);
    std::stable_partition(rows.begin(), rows.end(),
                          [&](const auto& own) { return own.second == assembly.reach[own.first]; });
    for (const auto& [row, seen] : rows) {
      assembly.slot[row] = part.rows.size();
      part.rows.push_back(row);
      part.seen.push_back(seen);
    }
    room_ -= 8.0 * static_cast<double>(part.columns.size()) * static_cast<double>(kept);
    if (room_ < 0) throw LimitError("The factors of this mesh would not fit the memory that a solve may use.");
    part.matrix = Dense(part.columns.size(), kept);
  }

  Remainder cell(Assembly& assembly, const Shape& index) {
    Remainder own;
    std::size_t number = 0;
    for (std::size_t k = 0; k < index.size(); ++k) number = number * pieces_[k] + index[k];
    for (std::size_t i = 0; i < sizes_.size(); ++i) {
      for (std::size_t local = 0; local < size_of(sizes_[i]); ++local) {
        std::size_t column = starts_[i] * size_of(pieces_), stride = 1, rest = local;
        for (std::size_t k = index.size(); k-- > 0; rest /= sizes_[i][k], stride *= sizes_[i][k] * pieces_[k])
          column += (index[k] * sizes_[i][k] + rest % sizes_[i][k]) * stride;
        own.columns.push_back(column);
      }
    }
    const std::vector<Entry> entries = std::move(assembly.cells[number]);
    std::vector<std::pair<std::size_t, std::uint32_t>> rows;
    rows.reserve(entries.size());
    for (const auto [t, p] : entries) rows.emplace_back(assembly.terms[t].rows[p], 1);
    std::sort(rows.begin(), rows.end());
    rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
    arrange(assembly, std::move(rows), own);
    Dense equations(own.rows.size(), own.columns.size());
    for (const auto [t, p] : entries) {
      const CellTerm& term = assembly.terms[t];
      add_product(term, p, 0, term.coefficients[p], equations.row(assembly.slot[term.rows[p]]) + starts_[term.unknown]);
    }
    for (std::size_t i = 0; i < own.columns.size(); ++i) {
      for (std::size_t j = 0; j < own.rows.size(); ++j) own.matrix.row(i)[j] = equations.row(j)[i];
    }
    return own;
  }

  /// Returns the end of the entries that it added to.
  static double* add_product(const CellTerm& term, std::size_t point, std::size_t axis, double factor, double* to) {
    const std::size_t width = term.matrices[axis]->width;
    const double* const weights = term.matrices[axis]->row(term.places[axis][point]);
    if (axis + 1 < term.matrices.size()) {
      for (std::size_t j = 0; j < width; ++j) to = add_product(term, point, axis + 1, factor * weights[j], to);
      return to;
    }
    TENSORTOC_OMP(simd)
    for (std::size_t j = 0; j < width; ++j) to[j] += factor * weights[j];
    return to + width;
  }

  Remainder joined(Assembly& assembly, const Remainder& a, const Remainder& b) {
    Remainder both;
    std::vector<std::pair<std::size_t, std::uint32_t>> rows;
    for (const Remainder* own : {&a, &b}) {
      both.columns.insert(both.columns.end(), own->columns.begin(), own->columns.end());
      for (std::size_t j = 0; j < own->rows.size(); ++j) rows.emplace_back(own->rows[j], own->seen[j]);
    }
    arrange(assembly, std::move(rows), both);
    std::size_t next = 0;
    for (const Remainder* own : {&a, &b}) {
      for (std::size_t i = 0; i < own->columns.size(); ++i, ++next) {
        for (std::size_t j = 0; j < own->rows.size(); ++j)
          both.matrix.row(next)[assembly.slot[own->rows[j]]] = own->matrix.row(i)[j];
      }
    }
    return both;
  }

  Remainder eliminated(const Assembly& assembly, Remainder part) {
    std::size_t count = 0;
    while (count < part.rows.size() && part.seen[count] == assembly.reach[part.rows[count]]) ++count;
    const std::size_t height = part.columns.size(), width = part.rows.size();
    if (count == 0 || count > height) return part;  // too many equations are for least squares, at the root
    const std::vector<std::size_t> exchanges = part.matrix.eliminate(count);
    for (std::size_t k = 0; k < count; ++k) std::swap(part.columns[k], part.columns[exchanges[k]]);
    work_ += static_cast<double>(count) * static_cast<double>(height * width);
    const auto rest = [count](const auto& all) {
      return std::decay_t<decltype(all)>(all.begin() + static_cast<std::ptrdiff_t>(count), all.end());
    };
    Remainder left{rest(part.rows), rest(part.columns), rest(part.seen), Dense(height - count, width - count)};
    for (std::size_t i = count; i < height; ++i)
      std::copy_n(part.matrix.row(i) + count, width - count, left.matrix.row(i - count));
    steps_.push_back({std::move(part.rows), std::move(part.columns), count, std::move(part.matrix)});
    return left;
  }

  Shape pieces_;
  std::vector<Shape> sizes_;
  Shape starts_{0};  ///< of each unknown's coefficients within a cell
  std::size_t equations_;
  double room_, work_ = 0;
  std::vector<Step> steps_;
  std::vector<std::size_t> root_rows_, root_columns_;
  Dense root_;
};

}  // namespace tensortoc::detail
