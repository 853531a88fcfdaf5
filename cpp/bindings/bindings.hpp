// One registrar for each topic of the private module tensortoc._core.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "gil.hpp"
#include "owners.hpp"
#include "tensortoc/expression/basis.hpp"
#include "tensortoc/expression/field.hpp"

namespace tensortoc::bindings {

using WithoutGil = py::call_guard<ReleasedGil>;
using InStandardMode = py::call_guard<detail::StandardFloatMode>;  ///< for arithmetic that keeps the GIL
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

void register_runtime(py::module_& module);
void register_expression(py::module_& module);
void register_data(py::module_& module);
void register_evaluation(py::module_& module);
void register_constraints(py::module_& module);
void register_basis(py::module_& module);
void register_coupling(py::module_& module);
void register_approximation(py::module_& module);
void register_grids(py::module_& module);

/// A ConvergenceError that a Python function raised. The core may catch it, and else it reaches the caller as it was.
struct PythonConvergenceError : ConvergenceError {
  explicit PythonConvergenceError(py::error_already_set error)
      : ConvergenceError("A black box did not converge."),
        raised(new py::error_already_set(std::move(error)), [](const py::error_already_set* dropped) {
          const AcquiredGil gil;
          PyObject* const parts[] = {dropped->value().inc_ref().ptr(), dropped->trace().inc_ref().ptr()};
          delete dropped;
          for (PyObject* const part : parts) drop(part);
        }) {}
  std::shared_ptr<py::error_already_set> raised;
};
void register_fit(py::module_& module);
void register_solve(py::module_& module);
void register_survey(py::module_& module);
void register_march(py::module_& module);
void register_refinement(py::module_& module);

/// Python has one type of node; the core checks which of them are axes.
inline std::vector<Axis> as_axes(const std::vector<Field>& fields) { return {fields.begin(), fields.end()}; }

inline std::vector<double> as_vector(const Doubles& array) { return {array.data(), array.data() + array.size()}; }

/// NumPy's own copy would let go of the GIL, behind the back of `or_sleep`.
inline Doubles copied(const std::vector<std::size_t>& shape, const double* values) {
  Doubles array(shape);
  std::copy_n(values, array.size(), array.mutable_data());
  return array;
}
inline Doubles as_doubles(const std::vector<double>& values) { return copied({values.size()}, values.data()); }

using Knots = std::pair<std::vector<double>, std::size_t>;  // and the degree

inline detail::Basis spline_basis(const Knots& given) {
  const auto& [knots, degree] = given;
  if (knots.size() < 2 * degree + 2) throw Error("A spline needs more knots.");
  detail::Basis basis{detail::Basis::Kind::Spline, knots.front(), knots.back(), knots.size() - degree - 1, knots};
  basis.validate();
  return basis;
}

inline std::vector<detail::Basis> spline_bases(const std::vector<Knots>& axes) {
  std::vector<detail::Basis> bases(axes.size());
  std::transform(axes.begin(), axes.end(), bases.begin(), spline_basis);
  return bases;
}

template <class P>
const P& payload_of(const Field& f) {
  const auto* found = dynamic_cast<const P*>(f->payload.get());
  if (found == nullptr)
    throw py::attribute_error(std::string("A node of kind ") + detail::name_of(f->op) + " has no such part.");
  return *found;
}

}  // namespace tensortoc::bindings
