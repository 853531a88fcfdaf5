// The small dense problems of set-up, in extended precision: rank, and least-norm inverses.
#pragma once

#include <numeric>
#include <optional>

#include "tensortoc/expression/basis.hpp"

namespace tensortoc::detail {

using Row = std::vector<Wide>;
using Matrix = std::vector<Row>;

inline Wide dot(const Row& a, const Row& b) { return std::inner_product(a.begin(), a.end(), b.begin(), Wide{0}); }
inline Wide norm(const Row& a) { return std::sqrt(dot(a, a)); }

/// to += factor * from
inline void add_scaled(Row& to, Wide factor, const Row& from) {
  for (std::size_t k = 0; k < from.size(); ++k) to[k] += factor * from[k];
}

inline Row scaled(Row row, Wide factor) {
  for (Wide& entry : row) entry *= factor;
  return row;
}

/// Gram-Schmidt, twice over: row i is the sum over j <= i of triangle[i][j] * basis[j].
struct Orthogonal {
  Matrix basis, triangle;

  /// Adds the row if more than `least` of it lies outside the rows so far. Otherwise returns its weights on them.
  std::optional<Row> add(Row row, Wide least) {
    poll_interrupt();
    Row weights(basis.size());
    for (int pass = 0; pass < 2; ++pass) {
      for (std::size_t j = 0; j < basis.size(); ++j) {
        const Wide part = dot(row, basis[j]);
        weights[j] += part;
        add_scaled(row, -part, basis[j]);
      }
    }
    const Wide rest = norm(row);
    if (!(rest > least)) {
      for (std::size_t j = weights.size(); j-- > 0;) {
        weights[j] /= triangle[j][j];
        for (std::size_t k = 0; k < j; ++k) weights[k] -= weights[j] * triangle[j][k];
      }
      return weights;
    }
    weights.push_back(rest);
    basis.push_back(scaled(std::move(row), 1 / rest));
    triangle.push_back(std::move(weights));
    return std::nullopt;
  }

  /// The shortest vectors such that row i times vector j is 1 if i == j, and else 0.
  Matrix duals() const {
    Matrix result = basis;
    for (std::size_t j = result.size(); j-- > 0;) {
      result[j] = scaled(std::move(result[j]), 1 / triangle[j][j]);
      for (std::size_t k = 0; k < j; ++k) add_scaled(result[k], -triangle[j][k], result[j]);
    }
    return result;
  }
};

/// The first row that is a combination of earlier ones.
struct Dependence {
  std::size_t row;
  Row weights;

  /// The earlier rows that take part.
  std::vector<std::size_t> partners() const {
    std::vector<std::size_t> found;
    for (std::size_t j = 0; j < weights.size(); ++j) {
      if (std::fabs(weights[j]) > 1e-6L * norm(weights)) found.push_back(j);
    }
    return found;
  }
};

/// Factors the rows, each divided by its size, and stops at the first that adds less than `least`.
inline std::optional<Dependence> factor(const Matrix& rows, const Row& sizes, Wide least, Orthogonal& factors) {
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (auto weights = factors.add(scaled(rows[i], sizes[i] > 0 ? 1 / sizes[i] : 0), least)) {
      return Dependence{i, std::move(*weights)};
    }
  }
  return std::nullopt;
}

/// The duals of the rows that `factor` was given.
inline Matrix duals(const Orthogonal& factors, const Row& sizes) {
  Matrix result = factors.duals();
  for (std::size_t j = 0; j < result.size(); ++j) result[j] = scaled(std::move(result[j]), 1 / sizes[j]);
  return result;
}

/// Row j of the result is column j of the square matrix's inverse; nothing if it is singular. A pivot is judged against
/// the sizes of its row so far, so the exact zeros of a derivative's row survive, and tiny entries stay accurate.
inline std::optional<Matrix> inverse_columns(Matrix rows, const Matrix& sizes) {
  const std::size_t n = rows.size();
  std::vector<std::size_t> order(n);
  std::iota(order.begin(), order.end(), 0);
  Row scale(n);
  for (std::size_t i = 0; i < n; ++i) rows[i].resize(2 * n), rows[i][n + i] = 1;
  for (std::size_t k = 0; k < n; ++k) {
    for (std::size_t i = 0; i < n; ++i) scale[i] = std::max(scale[i], sizes[i][k]);
    const auto merit = [&](std::size_t i) { return scale[i] > 0 ? std::fabs(rows[i][k]) / scale[i] : 0; };
    for (std::size_t i = k + 1; i < n; ++i) {
      if (merit(order[i]) > merit(order[k])) std::swap(order[i], order[k]);
    }
    const Row& pivot = rows[order[k]];
    if (pivot[k] == 0) return std::nullopt;
    for (std::size_t i = k + 1; i < n; ++i) add_scaled(rows[order[i]], -rows[order[i]][k] / pivot[k], pivot);
  }
  Matrix columns(n, Row(n));
  for (std::size_t j = 0; j < n; ++j) {
    for (std::size_t k = n; k-- > 0;) {
      const Row& row = rows[order[k]];
      columns[j][k] = (row[n + j] - dot(columns[j], row)) / row[k];
    }
  }
  return columns;
}

/// The earliest columns that give the rows full rank, or as much rank as they have.
/// `sizes` bounds each entry before any cancellation, and so says what counts as zero.
inline std::vector<std::size_t> earliest_columns(const Matrix& rows, const Matrix& sizes, Wide least) {
  std::vector<std::size_t> chosen;
  Row scale(rows.size());
  for (std::size_t k = 0; k < rows[0].size() && chosen.size() < rows.size(); ++k) {
    for (std::size_t i = 0; i < rows.size(); ++i) scale[i] = std::max(scale[i], sizes[i][k]);
    const auto column = [&](std::size_t index) {
      Row entries(rows.size());
      for (std::size_t i = 0; i < rows.size(); ++i) entries[i] = scale[i] > 0 ? rows[i][index] / scale[i] : 0;
      return entries;
    };
    Orthogonal columns;
    for (const std::size_t index : chosen) columns.add(column(index), 0);
    if (!columns.add(column(k), least)) chosen.push_back(k);
  }
  return chosen;
}

}  // namespace tensortoc::detail
