// The places of a formula's switches, fronts and peaks.
#include "tensortoc/solve/survey.hpp"

#include "bindings.hpp"

namespace tensortoc::bindings {
namespace {

/// Each group as an array whose columns are its points.
std::vector<Doubles> as_columns(const std::vector<std::vector<detail::Point>>& groups) {
  std::vector<Doubles> arrays;
  arrays.reserve(groups.size());
  for (const std::vector<detail::Point>& points : groups) {
    double* entry = arrays.emplace_back(detail::Shape{points[0].size(), points.size()}).mutable_data();
    for (std::size_t k = 0; k < points[0].size(); ++k) {
      for (const detail::Point& point : points) *entry++ = point[k];
    }
  }
  return arrays;
}

}  // namespace

void register_survey(py::module_& module) {
  using detail::Survey;
  py::class_<Survey>(module, "Survey")
      .def(py::init([](const std::vector<Field>& axes, const std::vector<Field>& roots) {
        const ReleasedGil released;
        return std::make_unique<Survey>(as_axes(axes), roots);
      }))
      .def("breaks",
           [](const Survey& survey) {
             const Survey::Breaks found = survey.breaks();
             std::vector<std::vector<detail::Point>> peaks;
             peaks.reserve(found.peaks.size());
             for (const detail::Point& peak : found.peaks) peaks.push_back({peak});
             return std::make_tuple(found.straight, as_columns(peaks), as_columns(found.curved));
           })
      .def("features", [](const Survey& survey, std::size_t most) { return as_columns(survey.features(most)); })
      .def("jump", &Survey::jump, WithoutGil())
      .def("jumps_among", &Survey::jumps_among, WithoutGil());
  module.def("inside", [](const Field& axis) {
    const auto [lo, hi] = Survey::inside(Axis(axis));
    return std::make_tuple(lo, hi, Survey::hair(Axis(axis)));
  });
  module.def("knots_along", [](const std::vector<Field>& roots, const Field& axis) {
    return as_doubles(detail::knots_along(roots, Axis(axis)));
  });
  module.def("switches_along", [](const Field& f, const Field& axis) { return detail::switches_along(f, Axis(axis)); });
}

}  // namespace tensortoc::bindings
