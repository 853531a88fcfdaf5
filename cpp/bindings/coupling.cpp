// Constraints between several unknowns.
#include "bindings.hpp"
#include "tensortoc/constraints/coupled_expression.hpp"

namespace tensortoc::bindings {
namespace {

using Fields = std::vector<Field>;

CoupledExpression couple(const Fields& equations, const Fields& unknowns,
                         const std::vector<std::pair<Field, Fields>>& support, bool blend, double blend_width,
                         double tolerance) {
  Options options{{}, blend ? OnConflict::Blend : OnConflict::Raise, blend_width, tolerance};
  for (const auto& [axis, functions] : support) options.support.emplace_back(Axis(axis), functions);
  const ReleasedGil released;
  return {equations, unknowns, options};
}

}  // namespace

void register_coupling(py::module_& module) {
  py::class_<CoupledExpression>(module, "CoupledExpression")
      .def(py::init(&couple))
      .def("__call__", &CoupledExpression::operator(), WithoutGil())
      .def("lift", &CoupledExpression::lift, WithoutGil())
      .def("project", &CoupledExpression::project, WithoutGil())
      .def("check", &CoupledExpression::check, WithoutGil())
      .def_property_readonly("parts", [](const CoupledExpression& coupled) {
        std::vector<const ConstrainedExpression*> parts;
        for (const detail::Absorbed& part : coupled.parts()) parts.push_back(&part.expression);
        return parts;
      });
}

}  // namespace tensortoc::bindings
