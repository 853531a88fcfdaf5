// The refinement of meshes: which pieces to cut, and the whole loop for a two-point problem.
#include "bindings.hpp"
#include "tensortoc/solve/two_point.hpp"

namespace tensortoc::bindings {
namespace {

namespace marking = detail::marking;

/// Python holds tails as four rows.
marking::Tails as_tails(const Doubles& rows, const marking::Cuts& cuts) {
  if (rows.ndim() != 2 || rows.shape(0) != 4 || static_cast<std::size_t>(rows.shape(1)) != cuts.pieces())
    throw Error("The tails do not match the mesh.");
  marking::Tails tails;
  tails.reserve(cuts.pieces());
  for (py::ssize_t i = 0; i < rows.shape(1); ++i)
    tails.push_back({rows.at(0, i), rows.at(1, i), static_cast<int>(rows.at(2, i)), rows.at(3, i) > 0});
  return tails;
}

Doubles tails_of(const marking::Cuts& cuts, const Doubles& series, double scale) {
  if (series.ndim() != 2 || static_cast<std::size_t>(series.shape(0)) != cuts.pieces())
    throw Error("The series do not match the mesh.");
  Doubles rows({py::ssize_t{4}, series.shape(0)});
  py::ssize_t i = 0;
  for (const auto& tail : marking::tails_of(cuts, series.data(), static_cast<std::size_t>(series.shape(1)), scale)) {
    rows.mutable_at(0, i) = tail.size, rows.mutable_at(1, i) = tail.fall;
    rows.mutable_at(2, i) = tail.side, rows.mutable_at(3, i) = tail.singular ? 1 : 0;
    ++i;
  }
  return rows;
}

struct TwoPointResult {
  Field node;
  std::vector<double> breaks;
  std::size_t degree, factorisations;
  double error;
  std::pair<double, double> residual;
};

std::optional<TwoPointResult> two_point(const std::vector<Field>& formulas, const ConstrainedExpression& ce,
                                        const Field& node, double tolerance, double target,
                                        const std::vector<double>& breaks, std::size_t points) {
  const Axis axis(node);
  const auto problem = detail::two_point_problem(formulas, ce.by_axis().at(0).constraints, axis);
  if (!problem) return std::nullopt;
  detail::TwoPointRefinement refinement(*problem, {tolerance, target, breaks, points});
  const auto found = refinement.run(ce, axis);
  if (!found) return std::nullopt;
  const detail::Collocation& level = found->level;
  return TwoPointResult{found->field, level.breaks,    level.size - 1, refinement.factorisations,
                        found->error, level.residual()};
}

}  // namespace

void register_refinement(py::module_& module) {
  module.attr("marking") = py::dict(py::arg("grading") = marking::grading, py::arg("noise") = marking::noise,
                                    py::arg("narrowest") = marking::narrowest, py::arg("richer") = marking::richer,
                                    py::arg("tail_length") = marking::tail_length, py::arg("margin") = marking::margin);
  using marking::Cuts;
  py::class_<Cuts>(module, "Cuts")
      .def(py::init([](const Doubles& breaks, const Doubles& switches, bool alone) {
        return Cuts{as_vector(breaks), as_vector(switches), alone};
      }))
      .def("tails", tails_of)
      .def("refined",
           [](const Cuts& own, const Doubles& tails, std::size_t degree, double size, double deep, double worst,
              const Doubles& powers, const Doubles& knots) {
             return as_doubles(marking::refined(own, as_tails(tails, own), degree, {size, deep, worst},
                                                as_vector(powers), as_vector(knots)));
           })
      .def("enriched", [](const Cuts& own, const Doubles& tails, double least) {
        return as_doubles(marking::enriched(own, as_tails(tails, own), least));
      });
  module.def("cut", [](const Doubles& breaks, const Doubles& places, const Doubles& knots) {
    const marking::Places own = as_vector(breaks);
    return as_doubles(marking::cut(own, marking::at_knots(own, as_vector(places), as_vector(knots))));
  });
  module.def("layers", [](const Doubles& breaks, std::size_t piece, int side, const marking::Places& ratios) {
    marking::Places places;
    marking::add_layers(places, as_vector(breaks), piece, side, ratios);
    return as_doubles(places);
  });
  module.def("toward_layer", [](const Doubles& breaks, int side, double rate, std::size_t points, std::size_t order) {
    return as_doubles(marking::toward_layer(as_vector(breaks), side, rate, points, order));
  });
  module.def("hiding", marking::hiding);
  module.def("layer_ratios", marking::layer_ratios);

  py::class_<TwoPointResult>(module, "TwoPointResult")
      .def_property_readonly("node", [](const TwoPointResult& own) { return own.node; })
      .def_readonly("breaks", &TwoPointResult::breaks)
      .def_readonly("degree", &TwoPointResult::degree)
      .def_readonly("factorisations", &TwoPointResult::factorisations)
      .def_readonly("error", &TwoPointResult::error)
      .def_readonly("residual", &TwoPointResult::residual);
  module.def("two_point", two_point, WithoutGil());
}

}  // namespace tensortoc::bindings
