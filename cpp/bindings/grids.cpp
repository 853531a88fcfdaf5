// Structured grids on NumPy arrays. The Python layer has checked shapes and types.
#include "bindings.hpp"
#include "tensortoc/grids/transfinite.hpp"

#include <variant>

namespace tensortoc::bindings {
namespace {

template <class Real>
Folds fill_grid(const std::vector<py::array_t<Real, py::array::c_style>>& faces,
                const std::vector<std::variant<bool, Doubles>>& spacing, double tolerance, double epsilon,
                py::array_t<Real, py::array::c_style> out, int threads) {
  const std::size_t n = spacing.size();
  if (faces.size() != 2 * n || static_cast<std::size_t>(out.ndim()) != n + 1)
    throw Error("The faces do not match the grid.");
  TransfiniteOptions options{std::vector<Spacing>(n), tolerance, epsilon, threads};
  std::vector<std::array<const Real*, 2>> pairs(n);
  for (std::size_t k = 0; k < n; ++k) {
    for (std::size_t side = 0; side < 2; ++side) {
      if (faces[2 * k + side].size() * out.shape(k) != out.size()) throw Error("The faces do not match the grid.");
      pairs[k][side] = faces[2 * k + side].data();
    }
    if (const Doubles* given = std::get_if<Doubles>(&spacing[k])) {
      options.spacing[k].parameters.assign(given->data(), given->data() + given->size());
    } else {
      options.spacing[k].arc_length = std::get<bool>(spacing[k]);
    }
  }
  const detail::Shape shape(out.shape(), out.shape() + n);
  const auto components = static_cast<std::size_t>(out.shape(n));
  Real* const values = out.mutable_data();
  const ReleasedGil released;
  return transfinite(pairs, shape, components, values, options);
}

template <class Real>
void define_transfinite(py::module_& module) {
  module.def("transfinite", fill_grid<Real>, py::arg("faces").noconvert(), py::arg("spacing"), py::arg("tolerance"),
             py::arg("epsilon"), py::arg("out").noconvert(), py::arg("threads"));
}

}  // namespace

void register_grids(py::module_& module) {
  py::class_<Folds>(module, "Folds")
      .def_readonly("count", &Folds::count)
      .def_readonly("first", &Folds::first)
      .def_readonly("last", &Folds::last)
      .def_readonly("worst", &Folds::worst)
      .def_readonly("place", &Folds::place);
  define_transfinite<double>(module);
  define_transfinite<float>(module);
}

}  // namespace tensortoc::bindings
