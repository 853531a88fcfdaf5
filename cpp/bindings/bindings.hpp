// One registrar for each topic of the private module tensortoc._core.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "tensortoc/expression/field.hpp"

namespace tensortoc::bindings {

namespace py = pybind11;

using WithoutGil = py::call_guard<py::gil_scoped_release>;
using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

void register_runtime(py::module_& module);
void register_expression(py::module_& module);
void register_evaluation(py::module_& module);
void register_constraints(py::module_& module);
void register_grids(py::module_& module);

/// Python has one type of node; the core checks which of them are axes.
inline std::vector<Axis> as_axes(const std::vector<Field>& fields) { return {fields.begin(), fields.end()}; }

}  // namespace tensortoc::bindings
