#include "bindings.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled core of tensortoc. Private: use the tensortoc package.";
  tensortoc::bindings::register_runtime(module);
  tensortoc::bindings::register_expression(module);
  tensortoc::bindings::register_data(module);
  tensortoc::bindings::register_evaluation(module);
  tensortoc::bindings::register_constraints(module);
  tensortoc::bindings::register_basis(module);
  tensortoc::bindings::register_coupling(module);
  tensortoc::bindings::register_approximation(module);
  tensortoc::bindings::register_grids(module);
  tensortoc::bindings::register_fit(module);
  tensortoc::bindings::register_solve(module);
  tensortoc::bindings::register_survey(module);
  tensortoc::bindings::register_march(module);
  tensortoc::bindings::register_refinement(module);
}
