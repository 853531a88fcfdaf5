// Equal nodes are one object, so pointers compare whole expressions. This table finds, counts and frees them.
#pragma once

#include <mutex>

#include "tensortoc/expression/node.hpp"

#if __has_include(<pthread.h>)
#include <pthread.h>
#define TENSORTOC_HAS_FORK 1
#endif

namespace tensortoc::detail {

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

  /// A new reference to the node with this content.
  const Node* intern(Op op, const Node* const* operands, std::size_t count, double value,
                     const std::shared_ptr<const Payload>& payload) {
    std::uint64_t hash = mix(mix(static_cast<std::uint64_t>(op) + 1, bits_of(value)), payload ? payload->hash() : 0);
    for (std::size_t i = 0; i < count; ++i) hash = mix(hash, operands[i]->hash);
    const auto same = [&](const Node& node) {
      return node.op == op && bits_of(node.value) == bits_of(value) &&
             std::equal(operands, operands + count, node.operands, node.operands + node.operand_count) &&
             (node.payload == payload || node.payload->equals(*payload));
    };
    const std::lock_guard<std::mutex> guard(mutex_);
    if (2 * count_ >= slots_.size()) grow();
    std::size_t place = wrapped(hash);
    for (; slots_[place].node != nullptr; place = wrapped(place + 1)) {
      const Slot& slot = slots_[place];
      if (slot.hash == hash && same(*slot.node) && revive(*slot.node)) return slot.node;
    }
    NodeBudget::spend();
    slots_[place] = {hash, new_node(op, operands, count, value, payload, hash).release()};
    ++count_;
    for (std::size_t i = 0; i < count; ++i) retain(operands[i]);
    return slots_[place].node;
  }

  static void retain(const Node* node) { node->references.fetch_add(1, std::memory_order_relaxed); }

  static void release(const Node* node) noexcept {
    if (is_last(node)) instance().destroy(node);
  }

  std::size_t size() {
    const std::lock_guard<std::mutex> guard(mutex_);
    return count_;
  }

 private:
  /// The hash is kept here, so that a search does not touch the nodes that it passes.
  struct Slot {
    std::uint64_t hash = 0;
    const Node* node = nullptr;
  };

  NodeTable() : slots_(4096) {
#ifdef TENSORTOC_HAS_FORK
    const auto unlock = [] { instance().mutex_.unlock(); };
    pthread_atfork([] { instance().mutex_.lock(); }, unlock, unlock);
#endif
  }

  static bool is_last(const Node* node) { return node->references.fetch_sub(1, std::memory_order_acq_rel) == 1; }

  /// Takes a reference, unless another thread has just dropped the last one.
  static bool revive(const Node& node) {
    std::uint32_t count = node.references.load(std::memory_order_relaxed);
    while (count != 0) {
      if (node.references.compare_exchange_weak(count, count + 1, std::memory_order_relaxed)) return true;
    }
    return false;
  }

  /// Frees with a list, since a long sum is deeper than the stack. A payload may take locks of its own, so it is freed
  /// outside ours.
  void destroy(const Node* dead) noexcept {
    while (dead != nullptr) {
      const std::unique_ptr<const Node> last(std::exchange(dead, dead->next));
      remove(last.get());
      for (std::size_t i = 0; i < last->operand_count; ++i) {
        if (const Node* used = last->operands[i]; is_last(used)) used->next = std::exchange(dead, used);
      }
    }
  }

  std::size_t wrapped(std::size_t place) const { return place & (slots_.size() - 1); }

  /// Later slots move up into the gap, so that no search ends early.
  void remove(const Node* node) {
    const std::lock_guard<std::mutex> guard(mutex_);
    std::size_t gap = wrapped(node->hash);
    // In a large graph each slot is a miss of the cache, and the operands are likely to go next.
    __builtin_prefetch(&slots_[gap]);
    for (std::size_t i = 0; i < node->operand_count; ++i) __builtin_prefetch(&slots_[wrapped(node->operands[i]->hash)]);
    while (slots_[gap].node != node) gap = wrapped(gap + 1);
    for (std::size_t place = wrapped(gap + 1); slots_[place].node != nullptr; place = wrapped(place + 1)) {
      if (wrapped(place - slots_[place].hash) >= wrapped(place - gap))
        slots_[std::exchange(gap, place)] = slots_[place];
    }
    slots_[gap] = {};
    --count_;
  }

  void grow() {
    const std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(2 * slots_.size()));
    for (const Slot& slot : old) {
      std::size_t place = wrapped(slot.hash);
      while (slot.node != nullptr && slots_[place].node != nullptr) place = wrapped(place + 1);
      if (slot.node != nullptr) slots_[place] = slot;
    }
  }

  std::mutex mutex_;
  std::vector<Slot> slots_;
  std::size_t count_ = 0;
};

}  // namespace tensortoc::detail
