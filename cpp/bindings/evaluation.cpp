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

/// The array, if it needs no conversion.
std::optional<py::array> as_floats(py::handle value) {
  if (!is_plain_array(value)) return std::nullopt;
  if (!py::isinstance<py::array_t<double>>(value) && !py::isinstance<py::array_t<float>>(value)) return std::nullopt;
  return py::reinterpret_borrow<py::array>(value);
}

/// A float, or an int that is not huge.
std::optional<double> as_number(py::handle value) {
  if (PyFloat_Check(value.ptr())) return PyFloat_AS_DOUBLE(value.ptr());
  if (!PyLong_CheckExact(value.ptr())) return std::nullopt;
  int overflow = 0;
  const long long whole = PyLong_AsLongLongAndOverflow(value.ptr(), &overflow);
  return overflow == 0 ? std::optional(static_cast<double>(whole)) : std::nullopt;
}

/// As np.may_share_memory.
bool may_overlap(const py::array& a, const py::array& b) {
  const auto extent = [](const py::array& array) {
    auto first = reinterpret_cast<std::intptr_t>(array.data()), end = first + array.itemsize();
    for (py::ssize_t k = 0; k < array.ndim(); ++k)
      (array.strides()[k] < 0 ? first : end) += (array.shape()[k] - 1) * array.strides()[k];
    return std::make_pair(first, end);
  };
  return extent(a).first < extent(b).second && extent(b).first < extent(a).second;
}

/// Reads one (..., axes) array, or for each axis a number or an array of one common shape; false for other arguments.
/// The views of numbers point into `numbers`. The output takes the precision of the result.
bool read_plain_points(const py::tuple& arguments, std::size_t axes, double* numbers, Arrays& arrays) {
  const bool as_rows = arguments.size() == 1 && axes > 1;
  if (!as_rows && arguments.size() != axes) return false;
  arrays.inputs.resize(axes);
  bool has_array = false, has_double = false;
  for (std::size_t k = 0; k < arguments.size(); ++k) {
    const py::handle argument = PyTuple_GET_ITEM(arguments.ptr(), k);
    if (const std::optional<double> number = as_rows ? std::nullopt : as_number(argument)) {
      arrays.inputs[k].data = reinterpret_cast<char*>(&(numbers[k] = *number));
      has_double = has_double || !(PyFloat_CheckExact(argument.ptr()) || PyLong_CheckExact(argument.ptr()));
      continue;
    }
    const std::optional<py::array> array = as_floats(argument);
    if (!array) return false;
    const py::ssize_t dropped = as_rows ? 1 : 0, rank = array->ndim() - dropped;
    if (rank < 0 || (as_rows && static_cast<std::size_t>(array->shape(rank)) != axes)) return false;
    Shape shape(array->shape(), array->shape() + rank);
    if (std::exchange(has_array, true) && shape != arrays.shape) return false;
    arrays.shape = std::move(shape);
    arrays.inputs[k] = view_of(*array, 0, dropped);
    has_double = has_double || !arrays.inputs[k].single;
    for (std::size_t column = 1; as_rows && column < axes; ++column)
      (arrays.inputs[column] = arrays.inputs[0]).data += static_cast<py::ssize_t>(column) * array->strides(rank);
  }
  for (View& view : arrays.inputs) view.strides.resize(arrays.shape.size());
  arrays.output.single = has_array && !has_double;
  return true;
}

/// The commonest calls, with no work in Python. With `stacked`, the result has a leading dimension for the fields.
/// Returns None for any other arguments, and so for all that are wrong: Python then converts them, or explains.
py::object quick_call(const Program& program, const py::tuple& arguments, py::handle out, py::handle threads,
                      bool stacked) {
  constexpr std::size_t most_dimensions = 32, most_points = std::size_t{1} << 32, most_threads = 1 << 20;
  double numbers[limits::axes];
  Arrays arrays;
  if (program.input_count() > limits::axes || !read_plain_points(arguments, program.input_count(), numbers, arrays) ||
      arrays.shape.size() > most_dimensions || size_of(arrays.shape) > most_points) {
    return py::none();
  }
  if (!threads.is_none()) {
    const double request = PyLong_CheckExact(threads.ptr()) ? as_number(threads).value_or(0) : 0;
    if (request < 1 || request > most_threads) return py::none();
    arrays.threads = static_cast<int>(request);
  }
  Shape shape = arrays.shape;
  if (stacked) shape.insert(shape.begin(), program.tape().outputs.size());
  const bool single = arrays.output.single;
  std::optional<py::array> result;
  if (!out.is_none()) {
    result = as_floats(out);
    const auto overlaps = [&](py::handle argument) {
      return is_plain_array(argument) && may_overlap(py::reinterpret_borrow<py::array>(argument), *result);
    };
    if (!result || is_single(*result) != single || !result->writeable() ||
        Shape(result->shape(), result->shape() + result->ndim()) != shape ||
        std::any_of(arguments.begin(), arguments.end(), overlaps)) {
      return py::none();
    }
  } else if (!shape.empty()) {
    result = single ? py::array(py::array_t<float>(shape)) : py::array(py::array_t<double>(shape));
  } else if (single) {
    return py::none();
  }
  double number = 0;
  arrays.output = result ? view_of(*result, stacked ? 1 : 0) : View::of(&number, shape);
  arrays.output_step = result && stacked ? result->strides(0) : 0;
  run(program, std::move(arrays));
  return result ? py::object(*result) : py::float_(number);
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
