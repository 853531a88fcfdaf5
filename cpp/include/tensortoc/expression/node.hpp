// The nodes of expression graphs, and what each knows of the graph below it.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstring>
#include <functional>
#include <iterator>
#include <memory>
#include <utility>
#include <vector>

#include "tensortoc/expression/op.hpp"

namespace tensortoc::detail {

inline std::uint64_t mix(std::uint64_t seed, std::uint64_t value) {
  const std::uint64_t product = (seed ^ value) * 0x9e3779b97f4a7c15ULL;
  return (product ^ (product >> 29)) + (seed << 7);
}

inline std::uint64_t bits_of(double value) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

/// From a sample of the values, since equal hashes are followed by a full comparison.
inline std::uint64_t sampled_hash(const std::vector<double>& values) {
  std::uint64_t sum = values.size();
  for (std::size_t i = 0; i < values.size(); i += (values.size() / 1024) | 1) sum = mix(sum, bits_of(values[i]));
  return sum;
}

/// What a node holds beside its operands. Two payloads are compared only when their nodes have the same Op.
struct Payload {
  virtual ~Payload() = default;
  virtual std::uint64_t hash() const = 0;
  virtual bool equals(const Payload& other) const = 0;
  virtual bool has_pieces() const { return false; }
  virtual bool borrows() const { return false; }
};

/// Facts that pass from a node to all that is built on it.
enum Trait : std::uint8_t {
  Singular = 1,    ///< holds a constant that is not finite, or a division by zero
  HasUnknown = 2,  ///< cannot be evaluated
  Opaque = 4,      ///< holds an integral or a black box, which are computed outside the tape
  Selects = 8,     ///< holds where, maximum or minimum
  Overflows = 16,  ///< holds a function that grows exponentially
  Piecewise = 32,  ///< holds an operation with kinks or jumps, or a spline
  Borrows = 64,    ///< holds a function that the graph does not keep alive
};

struct Node;
using AxisSet = std::vector<const Node*>;  ///< sorted by address; the operands keep the members alive

struct Node {
  mutable std::atomic<std::uint32_t> references{1};
  Op op = Op::Constant;
  std::uint8_t traits = 0;
  std::uint8_t nesting = 0;  ///< of integrals and black boxes, each of which is evaluated by a call of its own
  double value = 0;
  mutable std::atomic<double> settled{NAN};  ///< the value of an integral with no axis left, once it is computed
  std::uint64_t hash = 0;
  const Node* const* operands = few;  ///< each holds a reference
  std::size_t operand_count = 0;
  std::shared_ptr<const Payload> payload;
  std::shared_ptr<const AxisSet> axes;  ///< those that the value depends on; null for none
  mutable const Node* next = nullptr;   ///< in the list of nodes to free
  const Node* few[3] = {};
  std::unique_ptr<const Node*[]> many;
};

inline std::shared_ptr<const AxisSet> united(const std::shared_ptr<const AxisSet>& a,
                                             const std::shared_ptr<const AxisSet>& b) {
  if (!b || a == b) return a;
  if (!a) return b;
  if (std::includes(a->begin(), a->end(), b->begin(), b->end(), std::less<>())) return a;
  if (std::includes(b->begin(), b->end(), a->begin(), a->end(), std::less<>())) return b;
  auto both = std::make_shared<AxisSet>();
  both->reserve(a->size() + b->size());
  std::set_union(a->begin(), a->end(), b->begin(), b->end(), std::back_inserter(*both), std::less<>());
  return both;
}

/// A node that holds no references yet. An integral's operands are its body and the axis that it removes.
inline std::unique_ptr<Node> new_node(Op op, const Node* const* operands, std::size_t count, double value,
                                      std::shared_ptr<const Payload> payload, std::uint64_t hash) {
  auto node = std::make_unique<Node>();
  node->op = op;
  node->value = value;
  node->hash = hash;
  node->payload = std::move(payload);
  node->operand_count = count;
  if (count > std::size(node->few)) node->many = std::make_unique<const Node*[]>(count);
  const Node** stored = node->many ? node->many.get() : node->few;
  node->operands = stored;
  for (std::size_t i = 0; i < count; ++i) {
    stored[i] = operands[i];
    node->traits |= operands[i]->traits;
    node->nesting = std::max(node->nesting, operands[i]->nesting);
    node->axes = united(node->axes, operands[i]->axes);
  }
  const auto is_zero = [&](std::size_t i) { return operands[i]->op == Op::Constant && operands[i]->value == 0; };
  const bool divides = has_trait(op, OpTrait::Divides);
  if (!std::isfinite(value) || (divides && is_zero(1)) || (op == Op::Pow && is_zero(0))) node->traits |= Singular;
  if (has_trait(op, OpTrait::Chooses)) node->traits |= Selects;
  if (has_trait(op, OpTrait::Grows)) node->traits |= Overflows;
  if (has_pieces(op) || (node->payload && node->payload->has_pieces())) node->traits |= Piecewise;
  if (node->payload && node->payload->borrows()) node->traits |= Borrows;
  if (op == Op::Unknown) node->traits |= HasUnknown;
  if (op == Op::External || op == Op::Integral) {
    node->traits |= Opaque;
    if (++node->nesting > limits::nesting)
      throw LimitError("Integrals may be nested at most " + std::to_string(limits::nesting) + " deep.");
  }
  if (op == Op::Coordinate) node->axes = std::make_shared<AxisSet>(1, node.get());
  if (op == Op::Integral) {
    auto rest = std::make_shared<AxisSet>(*node->axes);
    rest->erase(std::find(rest->begin(), rest->end(), operands[1]));
    node->axes = rest->empty() ? nullptr : rest;
  }
  return node;
}

}  // namespace tensortoc::detail
