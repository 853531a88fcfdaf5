// Constraints and the constrained expression.
#include "bindings.hpp"
#include "tensortoc/constraints/constrained_expression.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;

Doubles as_array(const Row& row) {
  Doubles array(static_cast<py::ssize_t>(row.size()));
  std::transform(row.begin(), row.end(), array.mutable_data(), [](Wide entry) { return static_cast<double>(entry); });
  return array;
}

}  // namespace

void register_constraints(py::module_& module) {
  py::class_<Probe>(module, "Probe")
      .def_property_readonly("axis", [](const Probe& probe) -> Field { return probe.axis; })
      .def_readonly("order", &Probe::order)
      .def_readonly("lo", &Probe::lo)
      .def_readonly("hi", &Probe::hi)
      .def_readonly("integrates", &Probe::integrates)
      .def_readonly("weight", &Probe::weight)
      .def("on_chebyshev", [](const Probe& probe, std::size_t count) {
        return as_array(count == 0 ? Row{} : probe.on_chebyshev(count));
      });

  py::class_<Constraint>(module, "Constraint")
      .def(py::init(&ConstraintReader::read), InStandardMode())
      .def_readonly("label", &Constraint::label)
      .def_readonly("data", &Constraint::data)
      .def_property_readonly("on_face", &Constraint::on_face)
      .def_property_readonly(
          "terms",
          [](const Constraint& constraint) {
            std::vector<std::pair<double, std::vector<Probe>>> terms;
            terms.reserve(constraint.functional.terms.size());
            for (const Term& term : constraint.functional.terms) terms.emplace_back(term.coefficient, term.probes);
            return terms;
          },
          py::return_value_policy::copy)
      .def(
          "apply", [](const Constraint& constraint, const Field& f) { return constraint.functional(f); }, WithoutGil());

  module.def("largest_value", largest_value, WithoutGil());

  using Expression = ConstrainedExpression;
  py::class_<Expression>(module, "ConstrainedExpression")
      .def("__call__", &Expression::operator(), WithoutGil())
      .def("project", &Expression::project, WithoutGil())
      .def(
          "tensor_program",
          [](const Expression& ce, const Field& g) { return Program(ce.tensor(g), as_fields(ce.axes())); },
          WithoutGil())
      .def("switching", [](const Expression& ce, const Field& axis) { return ce.switching(Axis(axis)); })
      .def(
          "face_factors",
          [](const Expression& ce, const std::vector<std::vector<Field>>& switching) {
            return face_factors(ce.by_axis(), switching);
          },
          WithoutGil())
      .def("on_axis", [](const Expression& ce, std::size_t k) { return ce.by_axis().at(k).constraints; })
      .def("powers", [](const Expression& ce, std::size_t k) { return ce.by_axis().at(k).powers; })
      .def_property_readonly("interpolant", &Expression::interpolant, py::return_value_policy::copy)
      .def_property_readonly("declared", &Expression::declared, py::return_value_policy::copy)
      .def_property_readonly("tensor_shape", &Expression::tensor_shape)
      .def_property_readonly("blended", &Expression::blended);
}

}  // namespace tensortoc::bindings
