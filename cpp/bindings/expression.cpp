// Building and inspecting expression graphs.
#include "bindings.hpp"
#include "tensortoc/expression/text.hpp"
#include "tensortoc/expression/unknowns.hpp"

namespace tensortoc::bindings {
namespace {

using namespace detail;
using Fields = std::vector<Field>;

/// An unknown or a black box, described by a Python object. The graph keeps that alive, unless it leads to a user's
/// function: see owners.hpp.
class PythonFunction final : public Function {
 public:
  PythonFunction(const py::object& owner, const Fields& nodes) {
    name = owner.attr("name").cast<std::string>();
    identity = owner.attr("identity").cast<std::string>();
    axes = as_axes(nodes);
    if (py::hasattr(owner, "core")) black_box_ = owner.attr("core").cast<std::shared_ptr<Function>>();
    const auto borrows = [&](const char* part) {
      return py::isinstance<KeepingNode>(py::getattr(owner, part, py::none()));
    };
    borrowed = black_box_ || borrows("definition") || borrows("value");
    if (!borrowed) owner_ = owner;
  }
  ~PythonFunction() override {
    if (borrowed) return;
    const AcquiredGil gil;
    Py_XDECREF(owner_.release().ptr());
  }

  py::object owner() const { return borrowed ? living_owner(identity, name) : owner_; }

  void evaluate(const std::vector<int>& orders, const Fixed& fixed, const double* columns, std::size_t count,
                double* out) const override {
    black_box().evaluate(orders, fixed, columns, count, out);
  }

  double accuracy(const std::vector<int>& orders, const Fixed& fixed) const override {
    return black_box().accuracy(orders, fixed);
  }

 private:
  const Function& black_box() const {
    if (black_box_ == nullptr) throw Error(name + " is unknown, so it has no values.");
    return *black_box_;
  }

  py::object owner_;
  std::shared_ptr<const Function> black_box_;
};

Field apply_named(const std::string& name, const Fields& in) {
  const Op op = op_named(name);
  if (arity(op) == 0 || arity(op) != in.size()) throw Error(name + " was given the wrong number of operands.");
  return in.size() == 1 ? apply(op, in[0]) : in.size() == 2 ? apply(op, in[0], in[1]) : apply(op, in[0], in[1], in[2]);
}

/// For each elementwise operation's name, the number of its operands and those of its traits that Python asks for.
py::dict operation_table() {
  const std::pair<const char*, std::uint32_t> exported[] = {
      {"kinks", OpTrait::Kinks}, {"jumps", OpTrait::Jumps}, {"condition", OpTrait::Comparison | OpTrait::Logic},
      {"grows", OpTrait::Grows}, {"tame", OpTrait::Tame},   {"keeps_sign", OpTrait::KeepsSign}};
  py::dict table;
  for (const OpTable::Row& row : OpTable::rows) {
    py::set traits;
    for (const auto& [name, bits] : exported) {
      if ((row.traits & bits) != 0) traits.add(name);
    }
    if (row.arity > 0) table[row.name] = py::make_tuple(row.arity, py::frozenset(traits));
  }
  return table;
}

py::object make_call(const std::string& kind, const py::object& owner, const Fields& axes,
                     const std::vector<int>& orders, const Fields& arguments) {
  for (const int order : orders) check_order(order);
  const auto function = std::make_shared<PythonFunction>(owner, axes);
  const py::object kept = function->borrowed ? Owners::instance().first(function->identity, owner) : owner;
  return py::cast(call_field(kind == "unknown" ? Op::Unknown : Op::External, function, orders, arguments));
}

}  // namespace

void register_expression(py::module_& module) {
  py::class_<Field>(module, "Node")
      .def(py::init<double>())
      .def("__hash__", [](const Field& f) { return static_cast<py::ssize_t>(f->hash >> 1); })
      .def(
          "__eq__", [](const Field& f, const Field& other) { return f.is(other); }, py::is_operator())
      .def("__repr__", [](const Field& f) { return to_string(f); })
      .def_property_readonly("op", [](const Field& f) { return name_of(f->op); })
      .def_property_readonly("operands", operands)
      .def_property_readonly("value", [](const Field& f) { return f->value; })
      .def_property_readonly("axes", [](const Field& f) { return as_fields(axes_of(f)); })
      .def_property_readonly("has_unknown", has_unknown)
      .def_property_readonly("has_pieces", [](const Field& f) { return has(f, Piecewise); })
      .def_property_readonly("has_black_box",
                             [](const Field& f) {
                               const auto nodes = postorder({f}, [](const Field& own) { return has(own, Opaque); });
                               return std::any_of(nodes.begin(), nodes.end(),
                                                  [](const Field& own) { return own->op == Op::External; });
                             })
      .def_property_readonly("range",
                             [](const Field& f) {
                               const auto& range = payload_of<Range>(f);
                               return std::make_tuple(range.name, range.lo, range.hi);
                             })
      .def_property_readonly("orders", [](const Field& f) { return py::tuple(py::cast(payload_of<Call>(f).orders)); })
      .def_property_readonly(
          "function",
          [](const Field& f) { return static_cast<const PythonFunction&>(*payload_of<Call>(f).function).owner(); })
      .def(
          "d", [](const Field& f, const Field& axis, int order) { return f.d(Axis(axis), order); }, WithoutGil())
      .def(
          "at", [](const Field& f, const Field& axis, double position) { return f.at(Axis(axis), position); },
          WithoutGil())
      .def(
          "integral",
          [](const Field& f, const Field& axis, double lo, double hi) { return f.integral(Axis(axis), lo, hi); },
          WithoutGil());

  const py::class_<KeepingNode, Field> keeping(module, "KeepingNode", py::custom_type_setup(make_collectable));

  module.attr("operations") = operation_table();
  module.def("axis", [](const std::string& name, double lo, double hi) -> Field { return Axis(name, lo, hi); });
  module.def("apply", apply_named, InStandardMode());
  module.def("call", make_call);
  module.def("integral_node", [](const Field& body, const Field& axis, double lo, double hi) {
    return integral_node(body, Axis(axis), lo, hi);
  });
  module.def(
      "postorder", [](const Fields& roots) { return postorder(roots, [](const Field&) { return true; }); },
      WithoutGil());
  module.def("unknown_calls", unknown_calls, WithoutGil());
  module.def("replaced", replaced, WithoutGil());
  module.def("with_unknowns", with_unknowns, WithoutGil());
  module.def("sensitivity", [](const Field& f, const Field& node) { return Sensitivity(node)(f); }, WithoutGil());
  module.def("factors", [](const Field& f, const Field& axis) {
    const auto [dependent, free] = Factoring(Axis(axis))(f);
    return std::make_pair(dependent, free);
  });
}

}  // namespace tensortoc::bindings
