// The constrained basis of an axis: series, orthonormal polynomials and B-splines.
#include "bindings.hpp"
#include "tensortoc/constraints/constrained_expression.hpp"
#include "tensortoc/constraints/spline_basis.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;

std::size_t width_of(const py::array& matrix) {
  if (matrix.ndim() != 2) throw Error("A matrix has two dimensions.");
  return static_cast<std::size_t>(matrix.shape(1));
}

Doubles matrix_array(const Matrix& rows, std::size_t width) {
  Doubles array({rows.size(), width});
  double* to = array.mutable_data();
  for (const Row& row : rows) to = std::copy(row.begin(), row.end(), to);
  return array;
}

py::array_t<py::ssize_t> index_array(const std::vector<std::size_t>& indices) {
  py::array_t<py::ssize_t> array(static_cast<py::ssize_t>(indices.size()));
  std::copy(indices.begin(), indices.end(), array.mutable_data());
  return array;
}

py::tuple sparse_parts(const SparseNullBasis& null) {
  return py::make_tuple(index_array(null.free), as_doubles(null.entries), index_array(null.columns),
                        index_array(null.starts));
}

/// A field for each row of `members`.
template <Field (AxisBasis::*make)(const Row&) const>
std::vector<Field> member_fields(const AxisBasis& basis, const Doubles& members) {
  const std::size_t width = width_of(members), count = members.shape(0);
  if (width == 0 || width > basis.size()) throw Error("The members do not match the basis.");
  const ReleasedGil released;
  std::vector<Field> fields;
  for (const double* row = members.data(); fields.size() < count; row += width) {
    poll_interrupt();
    std::size_t length = width;
    while (length > 1 && row[length - 1] == 0) --length;
    fields.push_back((basis.*make)(Row(row, row + length)));
  }
  return fields;
}

void register_series_basis(py::module_& module) {
  py::class_<NullBasis>(module, "NullBasis")
      .def(py::init([](const Doubles& given, const std::vector<std::size_t>& pivots) {
        const std::size_t width = width_of(given);
        Matrix rows(given.shape(0));
        for (std::size_t i = 0; i < rows.size(); ++i) rows[i].assign(given.data(i), given.data(i) + width);
        return NullBasis(rows, pivots, width);
      }))
      .def("columns",
           [](const NullBasis& null) {
             Doubles columns({null.size(), null.column_count()});
             null.columns(columns.mutable_data());
             return columns;
           })
      .def("after", [](const NullBasis& null, const py::array_t<double, py::array::f_style>& matrix) {
        if (width_of(matrix) != null.size()) throw Error("The matrix does not match the basis.");
        const std::size_t height = matrix.shape(0);
        Doubles product({height, null.column_count()});
        null.after(matrix.data(), height, product.mutable_data());
        return product;
      });

  py::class_<AxisBasis>(module, "AxisBasis")
      .def(py::init([](const ConstrainedExpression& ce, std::size_t k, bool fourier, std::size_t count) {
             const ReleasedGil released;
             return AxisBasis(ce.by_axis().at(k), fourier ? Basis::Kind::Fourier : Basis::Kind::Chebyshev, count);
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("is_polynomial", &AxisBasis::is_polynomial)
      .def_property_readonly("size", &AxisBasis::size)
      .def_property_readonly("degrees", &AxisBasis::degrees)
      .def("fields", member_fields<&AxisBasis::field>)
      .def("columns", member_fields<&AxisBasis::column>)
      .def("orthonormal", &AxisBasis::orthonormal);
}

void register_spline_basis(py::module_& module) {
  using Constraints = std::vector<Constraint>;
  module.def("constrained_splines", [](const Constraints& constraints, const Knots& knots) {
    const Basis basis = spline_basis(knots);
    const AxisSplineBasis own = [&] {
      const ReleasedGil released;
      return AxisSplineBasis(constraints, basis);
    }();
    return py::make_tuple(sparse_parts(own.local), sparse_parts(own.all),
                          matrix_array(own.broad_rows, own.local.free.size()), matrix_array(own.switching, basis.size));
  });
  module.def("spline_rows", [](const Constraints& constraints, const std::vector<Knots>& axes) {
    const std::vector<Basis> bases = spline_bases(axes);
    std::size_t width = 1;
    for (const Basis& basis : bases) width *= basis.size;
    Doubles rows({constraints.size(), width});
    std::vector<double> sizes(constraints.size());
    for (std::size_t i = 0; i < sizes.size(); ++i) {
      poll_interrupt();
      sizes[i] = write_spline_row(constraints[i], bases, rows.mutable_data(i));
    }
    return py::make_tuple(rows, as_doubles(sizes));
  });
  module.def("eliminated", [](const Constraints& constraints, const Doubles& rows) {
    const std::size_t width = width_of(rows), count = rows.shape(0);
    const Elimination elimination(rows.data(), count, width);
    const std::vector<std::size_t> pivots = elimination.pivots();
    if (pivots.size() < count) refuse_splines(constraints.at(pivots.size()));
    return py::make_tuple(index_array(pivots), sparse_parts(elimination.null_basis(count)));
  });
}

}  // namespace

void register_basis(py::module_& module) {
  register_series_basis(module);
  register_spline_basis(module);
}

}  // namespace tensortoc::bindings
