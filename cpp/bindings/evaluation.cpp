// Evaluation on NumPy arrays. The Python layer has checked shapes and types; arrays become views here.
#include "bindings.hpp"
#include "tensortoc/kernels/evaluate.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;
using Fields = std::vector<Field>;

bool is_single(const py::array& array) {
  if (py::isinstance<py::array_t<double>>(array)) return false;
  if (py::isinstance<py::array_t<float>>(array)) return true;
  throw py::type_error("The core takes arrays of native float64 or float32.");
}

/// A subclass may hold a mask or units.
bool is_plain_array(py::handle value) {
  PYBIND11_CONSTINIT static py::gil_safe_call_once_and_store<py::object> ndarray;
  const auto find = []() -> py::object { return py::module_::import("numpy").attr("ndarray"); };
  return py::type::handle_of(value).is(ndarray.call_once_and_store_result(find).get_stored());
}

/// The dimensions of the array from `first` on, less the last `dropped`.
View view_of(const py::array& array, py::ssize_t first, py::ssize_t dropped = 0) {
  return {static_cast<char*>(const_cast<void*>(array.data())),
          is_single(array),
          {array.strides() + first, array.strides() + array.ndim() - dropped}};
}

/// Releasing the GIL costs more than a few points do.
void run(const Program& program, Arrays arrays) {
  std::optional<ReleasedGil> released;
  if (program.has_stages() || program.tape().cost * static_cast<double>(size_of(arrays.shape) + 8) > 2e4)
    released.emplace();
  program.run(std::move(arrays));
}

/// `out` has one leading dimension for the fields, then the shape that every input has.
void run_into(const Program& program, const std::vector<py::array>& inputs, const py::array& out, int threads) {
  if (out.ndim() == 0 || !out.writeable() || static_cast<std::size_t>(out.shape(0)) != program.tape().outputs.size() ||
      inputs.size() != program.input_count()) {
    throw Error("The arrays do not match the fields.");
  }
  Arrays arrays{{out.shape() + 1, out.shape() + out.ndim()}, {}, view_of(out, 1), out.strides(0), threads};
  for (const py::array& input : inputs) {
    if (Shape(input.shape(), input.shape() + input.ndim()) != arrays.shape) throw Error("The arrays differ in shape.");
    arrays.inputs.push_back(view_of(input, 0));
  }
  run(program, std::move(arrays));
}

/// The commonest calls of one field, with no work in Python: a float for each axis, or one float64 array of points.
/// Returns None for any other arguments.
py::object quick_call(const Program& program, const py::tuple& arguments) {
  const std::size_t axes = program.input_count();
  if (arguments.size() == axes &&
      std::all_of(arguments.begin(), arguments.end(), [](py::handle a) { return PyFloat_Check(a.ptr()); })) {
    std::vector<double> numbers(axes + 1);
    Arrays arrays{{1}, {}, View::of(&numbers[axes], {1})};
    arrays.inputs.reserve(axes);
    for (std::size_t k = 0; k < axes; ++k) {
      numbers[k] = PyFloat_AS_DOUBLE(arguments[k].ptr());
      arrays.inputs.push_back(View::of(&numbers[k], {1}));
    }
    run(program, std::move(arrays));
    return py::float_(numbers[axes]);
  }
  if (arguments.size() != 1 || axes == 0 || !is_plain_array(arguments[0]) ||
      !py::isinstance<py::array_t<double>>(arguments[0])) {
    return py::none();
  }
  const auto points = py::reinterpret_borrow<py::array>(arguments[0]);
  const py::ssize_t dropped = axes == 1 ? 0 : 1, rank = points.ndim() - dropped;
  if (rank < 0 || (dropped == 1 && static_cast<std::size_t>(points.shape(rank)) != axes)) return py::none();
  const Shape shape(points.shape(), points.shape() + rank);
  double number = 0;
  std::optional<py::array_t<double>> out;
  if (rank > 0) out.emplace(shape);
  Arrays arrays{shape, std::vector<View>(axes, view_of(points, 0, dropped)),
                View::of(out ? out->data() : &number, shape)};
  for (std::size_t k = 1; k < axes; ++k) arrays.inputs[k].data += static_cast<py::ssize_t>(k) * points.strides(rank);
  run(program, std::move(arrays));
  return out ? py::object(*out) : py::float_(number);
}

/// Calls act(data) with the array's values, which must be `size` in number, packed and aligned.
template <class Act>
void with_packed(py::array array, std::size_t size, const Act& act) {
  if ((array.flags() & py::array::c_style) == 0 || static_cast<std::size_t>(array.size()) != size) {
    throw Error("The output does not match the points.");
  }
  is_single(array) ? act(static_cast<float*>(array.mutable_data())) : act(static_cast<double*>(array.mutable_data()));
}

void run_grid(const Fields& fields, const Fields& axes, const std::vector<Doubles>& lines, const py::array& out,
              int threads) {
  Grid grid{as_axes(axes), {}};
  for (const Doubles& line : lines) grid.coordinates.emplace_back(line.data(), line.data() + line.size());
  if (lines.size() != axes.size()) throw Error("A grid needs one array of coordinates for each axis.");
  with_packed(out, fields.size() * size_of(grid.shape()), [&](auto* values) {
    const ReleasedGil released;
    GridEvaluation(grid, threads).run(fields, values);
  });
}

void run_contract(const py::array& tensor, const std::vector<py::array>& vectors, const py::array& out, int threads) {
  const auto count = static_cast<std::size_t>(tensor.shape(0));
  with_packed(out, count, [&](auto* values) {
    using Real = std::remove_pointer_t<decltype(values)>;
    const auto data = [&](const py::array& array, std::size_t columns) {
      if (!py::isinstance<py::array_t<Real, py::array::c_style>>(array) ||
          static_cast<std::size_t>(array.size()) != count * columns) {
        throw Error("The tensor and its vectors do not match.");
      }
      return static_cast<const Real*>(array.data());
    };
    Shape shape;
    std::vector<const Real*> rows;
    rows.reserve(vectors.size());
    for (const py::array& vector : vectors) rows.push_back(data(vector, shape.emplace_back(vector.shape(1))));
    const Real* const entries = data(tensor, size_of(shape));
    const ReleasedGil released;
    contract(entries, rows, shape, count, values, threads);
  });
}

}  // namespace

void register_evaluation(py::module_& module) {
  py::class_<Program>(module, "Program")
      .def(py::init<const Fields&, const Fields&>(), WithoutGil())
      .def("run", run_into)
      .def("quick_call", quick_call)
      .def_property_readonly("field_count", [](const Program& program) { return program.tape().outputs.size(); })
      .def_property_readonly("size", [](const Program& program) {
        return std::make_pair(program.tape().instructions.size(), program.tape().registers);
      });
  module.def("grid", run_grid);
  module.def("contract", run_contract);
}

}  // namespace tensortoc::bindings
