// Initial-value problems with one axis, solved slab by slab.
#include "tensortoc/march/march.hpp"

#include "bindings.hpp"

namespace tensortoc::bindings {

void register_march(py::module_& module) {
  using detail::March;
  using detail::OdeSystem;
  py::class_<OdeSystem, std::shared_ptr<OdeSystem>>(module, "OdeSystem")
      .def(py::init(
          [](const std::vector<Field>& residuals, const Field& time, const std::vector<std::vector<Field>>& levels) {
            const ReleasedGil released;
            return std::make_shared<OdeSystem>(residuals, Axis(time), levels);
          }));
  py::class_<March>(module, "March")
      .def(py::init([](const std::shared_ptr<OdeSystem>& system, const Doubles& start, const Doubles& stops,
                       double tolerance, std::size_t points, std::size_t most_coefficients) {
        const March::Settings settings{tolerance, points, most_coefficients};
        return std::make_unique<March>(system, as_vector(start), as_vector(stops), settings);
      }))
      .def("advance", &March::advance, WithoutGil())
      .def_property_readonly("status",
                             [](const March& own) {
                               constexpr const char* names[] = {"running", "done", "stuck", "full"};
                               return names[static_cast<std::size_t>(own.status)];
                             })
      .def_property_readonly("time", [](const March& own) { return own.breaks.back(); })
      .def_property_readonly("slabs", [](const March& own) { return own.breaks.size() - 1; })
      .def_property_readonly("factorisations", &March::factorisations)
      .def_property_readonly("breaks", [](const March& own) { return as_doubles(own.breaks); })
      .def("take_errors",
           [](March& own, const Doubles& sizes) { return as_doubles(own.take_errors(as_vector(sizes))); })
      .def_property_readonly("peaks", [](const March& own) { return as_doubles(own.peaks); })
      .def_readonly("residuals", &March::residuals)
      .def("take", &March::take, WithoutGil());
}

}  // namespace tensortoc::bindings
