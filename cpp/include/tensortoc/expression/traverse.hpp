// Walks over a graph that visit each shared node once and use no recursion.
#pragma once

#include <deque>
#include <vector>

#include "tensortoc/expression/field.hpp"

namespace tensortoc::detail {

/// A map from nodes that keeps its keys alive. References to its values stay valid as it grows.
template <class T>
class NodeMap {
 public:
  T* find(const Node* node) {
    if (slots_.empty()) return nullptr;
    const Slot& slot = slot_for(node);
    return slot.node == nullptr ? nullptr : slot.value;
  }
  T& at(const Node* node) { return *slot_for(node).value; }
  /// The value for operand i of f.
  T& of(const Field& f, std::size_t i) { return at(f->operands[i]); }

  /// Adds the entry, unless the key has one.
  T& insert(const Field& key, T value) {
    if (2 * entries_.size() >= slots_.size()) grow();
    Slot& slot = slot_for(key.node());
    if (slot.node == nullptr) slot = {key.node(), &entries_.emplace_back(key, std::move(value)).second};
    return *slot.value;
  }

  std::size_t size() const { return entries_.size(); }

 private:
  struct Slot {
    const Node* node = nullptr;
    T* value = nullptr;
  };

  Slot& slot_for(const Node* node) {
    const std::size_t mask = slots_.size() - 1;
    const auto address = reinterpret_cast<std::uintptr_t>(node);
    std::size_t i = (mix(0, address >> 10) + (address >> 7)) & mask;  // neighbours in memory are visited together
    while (slots_[i].node != nullptr && slots_[i].node != node) i = (i + 1) & mask;
    return slots_[i];
  }

  void grow() {
    slots_.assign(std::max<std::size_t>(64, 4 * slots_.size()), Slot{});
    for (auto& [key, value] : entries_) slot_for(key.node()) = {key.node(), &value};
  }

  std::deque<std::pair<Field, T>> entries_;
  std::vector<Slot> slots_;
};

/// Calls `finish(f)` on root and on the operands that `enter(f, i)` admits, operands first, skipping `done` nodes.
inline void walk(const Field& root, const std::function<bool(const Node*)>& done,
                 const std::function<bool(const Field&, std::size_t)>& enter,
                 const std::function<void(const Field&)>& finish) {
  if (done(root.node())) return;
  const NodeBudget budget;
  thread_local std::size_t steps = 0;
  std::vector<std::pair<Field, std::size_t>> stack;
  stack.reserve(32);
  stack.emplace_back(root, 0);
  while (!stack.empty()) {
    auto& [f, next] = stack.back();
    if (next == f->operand_count) {
      if (++steps % 32768 == 0) poll_interrupt();
      finish(f);
      stack.pop_back();
    } else if (const std::size_t i = next++; enter(f, i) && !done(f->operands[i])) {
      stack.emplace_back(operand(f, i), 0);
    }
  }
}

/// Fills `memo` with `rule(f)` for root and for the operands that `enter(f, i)` admits, operands first.
template <class T, class Enter, class Rule>
T& fold(const Field& root, NodeMap<T>& memo, const Enter& enter, const Rule& rule) {
  walk(
      root, [&](const Node* node) { return memo.find(node) != nullptr; }, std::cref(enter),
      [&](const Field& f) { memo.insert(f, rule(f)); });
  return memo.at(root.node());
}

inline bool every_operand(const Field&, std::size_t) { return true; }

/// The distinct nodes under the roots, each after its operands; `open(f)` says whether to look inside f.
inline std::vector<Field> postorder(const std::vector<Field>& roots, const std::function<bool(const Field&)>& open) {
  NodeMap<bool> seen;
  std::vector<Field> order;
  for (const Field& root : roots) {
    fold(
        root, seen, [&](const Field& f, std::size_t) { return open(f); },
        [&](const Field& f) {
          order.push_back(f);
          return true;
        });
  }
  return order;
}

}  // namespace tensortoc::detail
