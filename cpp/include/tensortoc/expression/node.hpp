// The nodes of expression graphs. Equal nodes are one object, so pointers compare whole expressions.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstring>
#include <functional>
#include <iterator>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "tensortoc/expression/op.hpp"

#if __has_include(<pthread.h>)
#include <pthread.h>
#define TENSORTOC_HAS_FORK 1
#endif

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

/// What a node holds beside its operands. Two payloads are compared only when their nodes have the same Op.
struct Payload {
  virtual ~Payload() = default;
  virtual std::uint64_t hash() const = 0;
  virtual bool equals(const Payload& other) const = 0;
  virtual bool has_pieces() const { return false; }
};

/// Facts that pass from a node to all that is built on it.
enum Trait : std::uint8_t {
  Singular = 1,    ///< holds a constant that is not finite, or a division by zero
  HasUnknown = 2,  ///< cannot be evaluated
  Opaque = 4,      ///< holds an integral or a black box, which are computed outside the tape
  Selects = 8,     ///< holds where, maximum or minimum
  Overflows = 16,  ///< holds a function that grows exponentially
  Piecewise = 32,  ///< holds an operation with kinks or jumps, or a spline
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
  mutable const Node* next = nullptr;   ///< in the table's bucket, then in the list of nodes to free
  const Node* few[3] = {};
  std::unique_ptr<const Node*[]> many;
};

/// Counts the nodes that this thread adds while the outermost NodeBudget lives.
class NodeBudget {
 public:
  NodeBudget() {
    if (state().depth++ == 0) state().spent = 0;
  }
  ~NodeBudget() { --state().depth; }
  NodeBudget(const NodeBudget&) = delete;
  NodeBudget& operator=(const NodeBudget&) = delete;

  [[noreturn]] static void exceeded() {
    throw LimitError("The expression would need more than " + std::to_string(limits::graph_nodes) +
                     " nodes. Lower the order of its derivatives or, with many axes, write the data and the free "
                     "function as sums and products of functions of few axes.");
  }

  static std::size_t spent() { return state().spent; }

  static void spend() {
    State& now = state();
    if (now.depth > 0 && ++now.spent > limits::graph_nodes) exceeded();
  }

 private:
  struct State {
    int depth = 0;
    std::size_t spent = 0;
  };
  static State& state() {
    thread_local State mine;
    return mine;
  }
};

/// Every living node, found by its content. Safe from many threads and across fork.
class NodeTable {
 public:
  static NodeTable& instance() {
    static auto* const table = new NodeTable;  // never freed: fields may outlive static destructors
    return *table;
  }

  /// A new reference to the node equal to `fresh`, which joins the table if it is the first of its kind.
  const Node* intern(std::unique_ptr<Node> fresh) {
    const std::lock_guard<std::mutex> guard(mutex_);
    for (const Node* node = bucket(fresh->hash); node != nullptr; node = node->next) {
      if (same(*node, *fresh) && revive(*node)) return node;
    }
    NodeBudget::spend();
    if (count_ >= buckets_.size()) grow();
    for (std::size_t i = 0; i < fresh->operand_count; ++i) retain(fresh->operands[i]);
    ++count_;
    link(fresh.get());
    return fresh.release();
  }

  static void retain(const Node* node) { node->references.fetch_add(1, std::memory_order_relaxed); }

  /// Frees with a list, since a long sum is deeper than the stack.
  static void release(const Node* node) noexcept {
    const Node* dead = nullptr;
    const auto drop = [&dead](const Node* dropped) {
      if (dropped->references.fetch_sub(1, std::memory_order_acq_rel) != 1) return;
      instance().unlink(dropped);
      dropped->next = std::exchange(dead, dropped);
    };
    drop(node);
    while (dead != nullptr) {
      const std::unique_ptr<const Node> last(std::exchange(dead, dead->next));
      for (std::size_t i = 0; i < last->operand_count; ++i) drop(last->operands[i]);
    }
  }

  std::size_t size() {
    const std::lock_guard<std::mutex> guard(mutex_);
    return count_;
  }

 private:
  NodeTable() : buckets_(1024) {
#ifdef TENSORTOC_HAS_FORK
    const auto unlock = [] { instance().mutex_.unlock(); };
    pthread_atfork([] { instance().mutex_.lock(); }, unlock, unlock);
#endif
  }

  static bool same(const Node& a, const Node& b) {
    return a.hash == b.hash && a.op == b.op && bits_of(a.value) == bits_of(b.value) &&
           std::equal(a.operands, a.operands + a.operand_count, b.operands, b.operands + b.operand_count) &&
           (a.payload == b.payload || a.payload->equals(*b.payload));
  }

  /// Takes a reference, unless another thread has just dropped the last one.
  static bool revive(const Node& node) {
    std::uint32_t count = node.references.load(std::memory_order_relaxed);
    while (count != 0) {
      if (node.references.compare_exchange_weak(count, count + 1, std::memory_order_relaxed)) return true;
    }
    return false;
  }

  const Node*& bucket(std::uint64_t hash) { return buckets_[hash & (buckets_.size() - 1)]; }

  void link(const Node* node) { node->next = std::exchange(bucket(node->hash), node); }

  void unlink(const Node* node) {
    const std::lock_guard<std::mutex> guard(mutex_);
    const Node** place = &bucket(node->hash);
    while (*place != node) place = &(*place)->next;
    *place = node->next;
    --count_;
  }

  void grow() {
    const std::vector<const Node*> old = std::exchange(buckets_, std::vector<const Node*>(4 * buckets_.size()));
    for (const Node* node : old) {
      while (node != nullptr) link(std::exchange(node, node->next));
    }
  }

  std::mutex mutex_;
  std::vector<const Node*> buckets_;
  std::size_t count_ = 0;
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

/// A new reference to the node with this content. An integral's operands are its body and the axis that it removes.
inline const Node* make_node(Op op, const Node* const* operands, std::size_t count, double value,
                             std::shared_ptr<const Payload> payload) {
  auto node = std::make_unique<Node>();
  node->op = op;
  node->value = value;
  node->hash = mix(mix(static_cast<std::uint64_t>(op) + 1, bits_of(value)), payload ? payload->hash() : 0);
  node->payload = std::move(payload);
  node->operand_count = count;
  if (count > std::size(node->few)) node->many = std::make_unique<const Node*[]>(count);
  const Node** stored = node->many ? node->many.get() : node->few;
  node->operands = stored;
  for (std::size_t i = 0; i < count; ++i) {
    stored[i] = operands[i];
    node->hash = mix(node->hash, operands[i]->hash);
    node->traits |= operands[i]->traits;
    node->nesting = std::max(node->nesting, operands[i]->nesting);
    node->axes = united(node->axes, operands[i]->axes);
  }
  const auto is_zero = [&](std::size_t i) { return operands[i]->op == Op::Constant && operands[i]->value == 0; };
  const bool divides = op == Op::Div || op == Op::Mod || op == Op::Fmod || op == Op::FloorDiv;
  if (!std::isfinite(value) || (divides && is_zero(1)) || (op == Op::Pow && is_zero(0))) node->traits |= Singular;
  if (op == Op::Where || op == Op::Max || op == Op::Min) node->traits |= Selects;
  if (op == Op::Exp || op == Op::Exp2 || op == Op::Expm1 || op == Op::Cosh || op == Op::Sinh) node->traits |= Overflows;
  if (has_pieces(op) || (node->payload && node->payload->has_pieces())) node->traits |= Piecewise;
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
  return NodeTable::instance().intern(std::move(node));
}

}  // namespace tensortoc::detail
