// The solver's work on pieces: matrices, assembly, factorisations, and the result as a field.
#include "bindings.hpp"
#include "tensortoc/constraints/constrained_expression.hpp"
#include "tensortoc/solve/dissection.hpp"
#include "tensortoc/solve/result.hpp"
#include "tensortoc/solve/shifted.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;
using Indices = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;
using TermParts = std::tuple<std::size_t, std::vector<const Windows*>, std::vector<Indices>, Indices, Doubles>;

Shape as_sizes(const Indices& array) { return {array.data(), array.data() + array.size()}; }
Shape shape_of(const py::array& array) { return {array.shape(), array.shape() + array.ndim()}; }
py::array_t<std::size_t> as_indices(const Shape& sizes) {
  return py::array_t<std::size_t>(static_cast<py::ssize_t>(sizes.size()), sizes.data());
}

void require_match(bool holds) {
  if (!holds) throw Error("The arrays do not match the mesh.");
}

Doubles windows_along(const Windows& windows, const Doubles& array, std::size_t dimension) {
  Shape shape = shape_of(array);
  require_match(dimension < shape.size());
  const Lines lines(shape, dimension);
  for (const std::size_t first : windows.first) require_match(first + windows.width <= lines.size);
  shape[dimension] = windows.rows();
  Doubles result(shape);
  if (result.size() > 0) multiply_along(windows, array.data(), result.mutable_data(), lines, 1);
  return result;
}

Dissection dissect(const Shape& pieces, const std::vector<Shape>& sizes, std::size_t equations,
                   const std::vector<TermParts>& parts, double most_bytes) {
  std::vector<CellTerm> terms;
  for (const auto& [unknown, matrices, places, rows, coefficients] : parts) {
    require_match(matrices.size() == pieces.size() && places.size() == pieces.size() &&
                  rows.size() == coefficients.size());
    terms.push_back({unknown, matrices, {}, rows.data(), coefficients.data(), static_cast<std::size_t>(rows.size())});
    for (std::size_t k = 0; k < places.size(); ++k) {
      require_match(places[k].size() == rows.size() && matrices[k]->width == sizes.at(unknown).at(k));
      terms.back().places.push_back(places[k].data());
    }
  }
  const ReleasedGil released;
  return {pieces, sizes, equations, terms, most_bytes};
}

/// A copy of the array, changed by `act`.
template <class Act>
Doubles changed(const Doubles& array, std::size_t size, const Act& act) {
  require_match(static_cast<std::size_t>(array.size()) == size);
  Doubles result = copied(shape_of(array), array.data());
  double* const values = result.mutable_data();
  {
    const ReleasedGil released;
    act(values);
  }
  return result;
}

}  // namespace

void register_solve(py::module_& module) {
  py::class_<Windows>(module, "Windows")
      .def(py::init([](const Indices& first, const Doubles& weights) {
        require_match(weights.ndim() == 2 && weights.shape(0) == first.size());
        return Windows{static_cast<std::size_t>(weights.shape(1)), as_sizes(first), as_vector(weights)};
      }))
      .def("__len__", &Windows::rows)
      .def("along", windows_along)
      .def_property_readonly("first", [](const Windows& own) { return as_indices(own.first); })
      .def_property_readonly("weights",
                             [](const Windows& own) { return copied({own.rows(), own.width}, own.weights.data()); });
  module.def("local_derivatives", [](const Doubles& breaks, std::size_t size, std::size_t order, const Doubles& places,
                                     const Indices& pieces) {
    return local_derivatives(as_vector(breaks), size, order, as_vector(places), as_sizes(pieces));
  });

  py::class_<Dissection>(module, "Dissection")
      .def(py::init(&dissect))
      .def_property_readonly("work", &Dissection::work)
      .def_property_readonly("root_rows", [](const Dissection& own) { return as_indices(own.root_rows()); })
      .def_property_readonly("root_columns", [](const Dissection& own) { return as_indices(own.root_columns()); })
      .def_property_readonly(
          "root",
          [](const Dissection& own) { return copied({own.root().height(), own.root().width()}, own.root().row(0)); })
      .def("forward",
           [](const Dissection& own, const Doubles& values) {
             return changed(values, own.equations(), [&](double* copy) { own.forward(copy); });
           })
      .def("backward", [](const Dissection& own, const Doubles& values, const Doubles& state) {
        require_match(static_cast<std::size_t>(values.size()) == own.equations());
        return changed(state, own.unknowns(), [&](double* copy) { own.backward(values.data(), copy); });
      });

  py::class_<ShiftedSystems>(module, "ShiftedSystems")
      .def(py::init([](const Doubles& a, const Doubles& b, const Doubles& shifts, double most_bytes) {
        require_match(a.ndim() == 2 && a.shape(1) % 2 == 1 && shape_of(a) == shape_of(b));
        const auto reach = static_cast<std::size_t>(a.shape(1) / 2);
        const ReleasedGil released;
        return ShiftedSystems(as_vector(a), as_vector(b), reach, as_vector(shifts), most_bytes);
      }))
      .def("solve", [](const ShiftedSystems& own, const Doubles& values) {
        return changed(values, own.entries(), [&](double* copy) { own.solve(copy); });
      });

  using Breaks = PiecewiseBuilder::Breaks;
  py::class_<PiecewiseBuilder>(module, "PiecewiseBuilder")
      .def(py::init<Breaks, Shape>())
      .def("append", [](PiecewiseBuilder& own,
                        const Doubles& values) { own.append(values.data(), static_cast<std::size_t>(values.size())); })
      .def("take", &PiecewiseBuilder::take);
  module.def(
      "locally_constrained",
      [](const ConstrainedExpression& ce, const Breaks& breaks, const Field& g) {
        return locally_constrained(ce.by_axis(), breaks, g);
      },
      WithoutGil());
}

}  // namespace tensortoc::bindings
