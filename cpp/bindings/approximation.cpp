// Black boxes, approximations, and the rules and transforms that they stand on.
#include "bindings.hpp"
#include "tensortoc/data/external.hpp"
#include "tensortoc/data/legendre.hpp"
#include "tensortoc/pieces/approximate.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;
using Fields = std::vector<Field>;

double sample(py::handle owner, const std::vector<int>& orders, const Query& query, double* out) {
  py::list arguments;
  const double* next = query.columns;
  for (const std::optional<double>& position : query.fixed) {
    if (position) {
      arguments.append(*position);
    } else {
      arguments.append(copied({query.count}, std::exchange(next, next + query.count)));
    }
  }
  try {
    const py::object method = owner.attr("sample");
    const py::tuple given = py::make_tuple(py::tuple(py::cast(orders)), arguments, query.count, query.probing);
    const auto result = py::reinterpret_steal<py::object>(or_sleep(PyObject_CallObject, method.ptr(), given.ptr()));
    if (!result) throw py::error_already_set();
    const auto values = result.cast<Doubles>();
    if (static_cast<std::size_t>(values.size()) != query.count)
      throw Error("A black box returned the wrong number of values.");
    std::copy_n(values.data(), query.count, out);
    return py::isinstance<py::array_t<float>>(result) ? std::numeric_limits<float>::epsilon()
                                                      : std::numeric_limits<double>::epsilon();
  } catch (const py::error_already_set& error) {
    // A function that solves a problem of its own may fail far from a position, and still serve in a window round it.
    if (error.matches(py::module_::import("tensortoc._errors").attr("ConvergenceError")))
      throw PythonConvergenceError(error);
    throw;
  }
}

/// `owner()` gives the Python object, to which the callback holds no reference.
template <class Owner>
Callback callback_of(const Owner& owner, const std::vector<int>& orders) {
  return Callback(Callback::Direct{[=](const Query& query, double* out) {
    const AcquiredGil gil;
    return sample(owner(), orders, query, out);
  }});
}

std::shared_ptr<Function> black_box(const std::string& identity, const std::string& name, const Fields& axes,
                                    const std::vector<std::vector<int>>& given) {
  if (given.empty()) throw Error("The black box " + name + " has no function.");
  Derivatives callbacks;
  const auto owner = [identity, name] { return living_owner(identity, name); };
  for (const std::vector<int>& orders : given) callbacks.emplace(orders, callback_of(owner, orders));
  return std::make_shared<BlackBox>(name, as_axes(axes), std::move(callbacks));
}

/// The approximation, and why it falls short if it does.
std::pair<Field, std::string> approximate_any(py::handle f, const Fields& axes, std::optional<double> tolerance,
                                              std::size_t max_degree, bool piecewise) {
  const std::optional<Field> field = py::isinstance<Field>(f) ? std::optional(f.cast<Field>()) : std::nullopt;
  const std::string name = field ? "" : f.attr("name").cast<std::string>();
  const ReleasedGil released;
  const std::vector<Axis> box = as_axes(axes);
  const ApproximationOptions options{tolerance, max_degree};
  try {
    if (field) return {piecewise ? approximate_piecewise(*field, box, options) : approximate(*field, box, options), ""};
    const Callback callback = callback_of([f] { return f; }, std::vector<int>(axes.size()));
    return {piecewise ? approximate_piecewise(callback, box, options, name) : approximate(callback, box, options, name),
            ""};
  } catch (const ApproximationError& error) {
    return {error.best, error.what()};
  }
}

std::optional<Shape> resolving_shape(const Field& f, const Fields& nodes, std::size_t max_degree) {
  const std::vector<Axis> axes = as_axes(nodes);
  const Approximation found = AdaptiveInterpolation::of(field_source(f, axes), axes, std::nullopt, max_degree);
  return found.unresolved.empty() ? std::optional(found.shape) : std::nullopt;
}

/// A copy of the array, changed along each of these dimensions.
template <void (*Change)(double*, const Lines&)>
Doubles changed_along(const Doubles& array, const std::vector<std::size_t>& dimensions) {
  const Shape shape(array.shape(), array.shape() + array.ndim());
  Doubles result = copied(shape, array.data());
  double* const entries = result.mutable_data();
  for (const std::size_t k : dimensions) {
    if (k >= shape.size()) throw Error("The array has no such dimension.");
    const ReleasedGil released;
    Change(entries, {shape, k});
  }
  return result;
}

}  // namespace

void register_approximation(py::module_& module) {
  const py::class_<Function, std::shared_ptr<Function>> function(module, "Function");
  module.def("black_box", black_box);
  module.def("approximate", approximate_any);
  module.attr("highest_degree") = limits::approximation_degree;
  module.def("resolving_shape", resolving_shape, WithoutGil());
  module.def("gauss_rule", [](std::size_t count) {
    const GaussRule rule = gauss_rule(count);
    return std::make_pair(as_doubles(rule.nodes), as_doubles(rule.weights));
  });
  module.def("chebyshev_nodes",
             [](double lo, double hi, std::size_t count) { return as_doubles(chebyshev_nodes(lo, hi, count)); });
  module.def("chebyshev_coefficients", changed_along<to_chebyshev_coefficients>);
  module.def("chebyshev_weights", changed_along<to_chebyshev_weights>);
  module.def("legendre_to_chebyshev", changed_along<legendre_to_chebyshev>);
}

}  // namespace tensortoc::bindings
