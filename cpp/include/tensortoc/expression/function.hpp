// Named functions with no formula: unknowns and black boxes.
#pragma once

#include <optional>

#include "tensortoc/expression/field.hpp"

namespace tensortoc {
namespace detail {

struct Function {
  /// For each axis, the position that it is fixed at, if it is.
  using Fixed = std::vector<std::optional<double>>;

  std::string name;
  std::string identity;  ///< equal for the same function, also in another process
  std::vector<Axis> axes;
  bool borrowed = false;  ///< whether another language's collector decides how long it can be called

  virtual ~Function() = default;

  /// A black box's derivative at `count` points. `columns` holds `count` values for each axis that is not fixed.
  virtual void evaluate(const std::vector<int>& /*orders*/, const Fixed& /*fixed*/, const double* /*columns*/,
                        std::size_t /*count*/, double* /*out*/) const {
    throw Error(name + " is unknown, so it has no values.");
  }

  /// A bound on the error of `evaluate`, beyond rounding.
  virtual double accuracy(const std::vector<int>& /*orders*/, const Fixed& /*fixed*/) const { return 0; }
};

/// A derivative of a function, taken at the node's operands.
struct Call final : Payload {
  std::shared_ptr<const Function> function;
  std::vector<int> orders;

  Call(std::shared_ptr<const Function> called, std::vector<int> derivative)
      : function(std::move(called)), orders(std::move(derivative)) {}
  std::uint64_t hash() const override {
    std::uint64_t sum = std::hash<std::string>()(function->identity);
    for (const int order : orders) sum = mix(sum, static_cast<std::uint64_t>(order));
    return sum;
  }
  bool equals(const Payload& other) const override {
    const auto& call = static_cast<const Call&>(other);
    return function->identity == call.function->identity && orders == call.orders;
  }
  bool borrows() const override { return function->borrowed; }
};

inline Field call_field(Op op, const std::shared_ptr<const Function>& function, const std::vector<int>& orders,
                        const std::vector<Field>& arguments) {
  if (orders.size() != function->axes.size() || arguments.size() != orders.size()) {
    throw Error(function->name + " takes one argument for each of its axes.");
  }
  return make_field_from(op, arguments, std::make_shared<Call>(function, orders));
}

inline Function::Fixed fixed_arguments(const Field& call) {
  Function::Fixed fixed;
  for (const Field& argument : operands(call)) {
    fixed.push_back(is_constant(argument) ? std::optional<double>(argument->value) : std::nullopt);
  }
  return fixed;
}

inline bool calls(const Field& f, const Function& function) {
  return f->op == Op::Unknown && payload<Call>(f).function->identity == function.identity;
}

}  // namespace detail

/// A new function for constraints to speak of. With no axes, an unknown number.
inline Field unknown(const std::vector<Axis>& axes, const std::string& name = "u") {
  static std::atomic<std::uint64_t> made{0};
  auto function = std::make_shared<detail::Function>();
  function->name = name;
  function->identity = std::to_string(++made);
  function->axes = axes;
  return detail::call_field(detail::Op::Unknown, function, std::vector<int>(axes.size()), detail::as_fields(axes));
}

}  // namespace tensortoc
