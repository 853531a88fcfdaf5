// B-splines at scattered points, for design matrices and fits.
#include "bindings.hpp"
#include "tensortoc/fit/tensor_splines.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;
template <class T>
using Packed = py::array_t<T, py::array::c_style>;

template <class Array>
Array* sized(Array* array, std::size_t size) {
  if (static_cast<std::size_t>(array->size()) != size) throw Error("The arrays do not match the splines.");
  return array;
}

/// Coordinates and weights, checked to be of one length.
struct Scattered {
  TensorSplines::Columns columns;
  std::size_t count;
  const double* weights;

  Scattered(const TensorSplines& splines, const std::vector<Doubles>& arrays, const std::optional<Doubles>& given)
      : count(sized(&arrays, splines.axis_count())->front().size()),
        weights(given ? sized(&*given, count)->data() : nullptr) {
    for (const Doubles& array : arrays) columns.push_back(sized(&array, count)->data());
  }
};

py::tuple spline_rows(const TensorSplines& splines, const std::vector<Doubles>& columns, int threads) {
  const Scattered points(splines, columns, std::nullopt);
  Packed<double> values({points.count, splines.row_size()});
  Packed<std::int64_t> indices({points.count, splines.row_size()});
  auto* const to_values = values.mutable_data();
  auto* const to_indices = indices.mutable_data();
  {
    const ReleasedGil released;
    splines.rows(points.columns, points.count, to_values, to_indices, threads);
  }
  return py::make_tuple(values, indices);
}

void add_normal_matrix(const TensorSplines& splines, const std::vector<Doubles>& columns,
                       const std::optional<Doubles>& weights, Packed<double> sums, Packed<std::uint8_t> occupied) {
  const Scattered points(splines, columns, weights);
  auto* const to_sums = sized(&sums, splines.size() * splines.row_size())->mutable_data();
  auto* const to_occupied = sized(&occupied, splines.size())->mutable_data();
  const ReleasedGil released;
  splines.add_normal_matrix(points.columns, points.count, points.weights, to_sums, to_occupied, 0);
}

void add_gradient(const TensorSplines& splines, const std::vector<Doubles>& columns,
                  const std::optional<Doubles>& weights, const Doubles& coefficients, Packed<double> residuals,
                  Packed<double> sums) {
  const Scattered points(splines, columns, weights);
  const double* const spline = sized(&coefficients, splines.size())->data();
  auto* const to_residuals = sized(&residuals, points.count)->mutable_data();
  auto* const to_sums = sized(&sums, splines.size())->mutable_data();
  const ReleasedGil released;
  splines.add_gradient(points.columns, points.count, points.weights, spline, to_residuals, to_sums, 0);
}

}  // namespace

void register_fit(py::module_& module) {
  py::class_<TensorSplines>(module, "TensorSplines")
      .def(py::init([](const std::vector<Knots>& axes) { return TensorSplines(spline_bases(axes)); }))
      .def("rows", spline_rows)
      .def("add_normal_matrix", add_normal_matrix, py::arg("columns"), py::arg("weights"), py::arg("sums").noconvert(),
           py::arg("occupied").noconvert())
      .def("add_gradient", add_gradient, py::arg("columns"), py::arg("weights"), py::arg("coefficients"),
           py::arg("residuals").noconvert(), py::arg("sums").noconvert());
}

}  // namespace tensortoc::bindings
