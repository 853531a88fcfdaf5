// Series and tables.
#include "bindings.hpp"
#include "tensortoc/data/sampled.hpp"
#include "tensortoc/expression/uncertainty.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;
using BasisParts = std::tuple<std::string, double, double, std::vector<double>>;  // kind, lo, hi, knots
using TableParts = std::tuple<std::vector<bool>, std::vector<Doubles>, Doubles>;  // periodic, nodes; errors
using TableAxisParts = std::tuple<Field, Doubles, int, bool, double>;             // as TableAxis

constexpr const char* basis_kinds[] = {"chebyshev", "fourier", "spline"};

Field make_series(const std::vector<BasisParts>& parts, const Doubles& coefficients,
                  const std::vector<Field>& arguments, double accuracy, const std::optional<TableParts>& table) {
  if (static_cast<std::size_t>(coefficients.ndim()) != parts.size() || parts.size() > limits::axes) {
    throw Error("A series needs one dimension of coefficients for each axis.");
  }
  std::vector<Basis> bases;
  for (const auto& [kind, lo, hi, knots] : parts) {
    const auto* const found = std::find(std::begin(basis_kinds), std::end(basis_kinds), kind);
    if (found == std::end(basis_kinds)) throw Error("There is no basis named '" + kind + "'.");
    const std::size_t k = bases.size();
    const auto size = static_cast<std::size_t>(coefficients.shape(static_cast<py::ssize_t>(k)));
    bases.push_back({static_cast<Basis::Kind>(found - basis_kinds), lo, hi, size, knots});
    if (!table) continue;
    bases[k].periodic = std::get<0>(*table).at(k);
    bases[k].nodes = as_vector(std::get<1>(*table).at(k));
  }
  return checked_series(std::move(bases), as_vector(coefficients), arguments, accuracy,
                        table ? as_vector(std::get<2>(*table)) : std::vector<double>{});
}

py::tuple series_parts(const Field& f) {
  const auto& series = payload_of<Series>(f);
  std::vector<BasisParts> parts;
  parts.reserve(series.bases.size());
  for (const Basis& basis : series.bases)
    parts.emplace_back(basis_kinds[static_cast<int>(basis.kind)], basis.lo, basis.hi, basis.knots);
  return py::make_tuple(parts, copied(series.shape(), series.coefficients.data()), series.accuracy);
}

std::optional<TableParts> table_parts(const Field& f) {
  const auto& series = payload_of<Series>(f);
  const auto plain = [](const Basis& basis) { return !basis.periodic && basis.nodes.empty(); };
  if (series.errors.empty() && std::all_of(series.bases.begin(), series.bases.end(), plain)) return std::nullopt;
  TableParts parts{{}, {}, as_doubles(series.errors)};
  for (const Basis& basis : series.bases) {
    std::get<0>(parts).push_back(basis.periodic);
    std::get<1>(parts).push_back(as_doubles(basis.nodes));
  }
  return parts;
}

Field make_table(const Doubles& values, const std::vector<TableAxisParts>& parts, bool monotone, bool extrapolate,
                 std::optional<double> accuracy, double rounding) {
  std::vector<TableAxis> axes;
  axes.reserve(parts.size());
  for (const auto& [axis, nodes, degree, periodic, node_rounding] : parts)
    axes.push_back({Axis(axis), as_vector(nodes), degree, periodic, node_rounding});
  const ReleasedGil released;
  return sampled(as_vector(values), std::move(axes), {monotone, extrapolate, accuracy, rounding});
}

}  // namespace

void register_data(py::module_& module) {
  py::reinterpret_borrow<py::class_<Field>>(module.attr("Node"))
      .def_property_readonly("series", series_parts)
      .def_property_readonly("table", table_parts);
  module.def("series", make_series, py::arg("bases"), py::arg("coefficients"), py::arg("arguments"),
             py::arg("accuracy"), py::arg("table") = py::none(), InStandardMode());
  module.def("sampled", make_table);
  module.def("table_uncertainty", table_uncertainty, WithoutGil());
}

}  // namespace tensortoc::bindings
