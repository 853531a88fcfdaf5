// Who keeps a black box alive. Python's collector cannot see a reference from the graph, so a cycle through one would
// never be freed. The graph therefore only borrows the Python object that owns a black box, and each node that Python
// holds keeps the owners below it. All of this needs the GIL.
#pragma once

#include <pybind11/pybind11.h>

#include <unordered_map>
#include <unordered_set>

#include "gil.hpp"
#include "tensortoc/expression/function.hpp"

namespace tensortoc::bindings {

namespace py = pybind11;

/// Python objects by key, for as long as something else keeps them alive.
template <class Key>
class WeakTable {
 public:
  static WeakTable& instance() {
    static auto* const table = new WeakTable;  // never freed: Python ends before static destructors run
    return *table;
  }

  /// None if there is no such object.
  py::object find(const Key& key) const {
    const auto found = entries_.find(key);
    return found == entries_.end() ? py::none() : found->second();
  }

  /// The object with this key, which is `candidate` unless there is one already.
  py::object first(const Key& key, const py::object& candidate) {
    py::weakref reference(py::handle{candidate});  // before the search, since it may start the collector
    if (py::object known = find(key); !known.is_none()) return known;
    entries_[key] = std::move(reference);
    if (entries_.size() > sweep_at_) sweep();
    return candidate;
  }

 private:
  void sweep() {
    for (auto entry = entries_.begin(); entry != entries_.end();)
      entry = entry->second().is_none() ? entries_.erase(entry) : std::next(entry);
    sweep_at_ = 2 * entries_.size();
  }

  std::unordered_map<Key, py::weakref> entries_;
  std::size_t sweep_at_ = 0;
};

/// By the identity of their function. Of owners with one identity, the first serves all nodes.
using Owners = WeakTable<std::string>;

inline py::object living_owner(const std::string& identity, const std::string& name) {
  py::object owner = Owners::instance().find(identity);
  if (owner.is_none()) throw Error("The black box " + name + " has been freed, together with all fields that used it.");
  return owner;
}

/// What Python gets for a node that borrows owners.
struct KeepingNode : Field {
  KeepingNode(const Field& f, py::object owners) : Field(f), kept(std::move(owners)) {}
  KeepingNode(KeepingNode&&) = default;
  ~KeepingNode() { drop(kept.release().ptr()); }
  py::object kept;  ///< an owner, or a tuple of owners and of such tuples
};

/// The one Python object of a node that borrows owners. The search for them stops at nodes that Python holds, so
/// building on a large graph costs no more than building on a small one.
inline py::object keeping_node(const Field& root) {
  auto& held = WeakTable<const detail::Node*>::instance();
  if (py::object known = held.find(root.node()); !known.is_none()) return known;
  py::list kept;
  std::unordered_set<const void*> seen;
  const auto keep = [&](const py::object& part) {
    if (seen.insert(part.ptr()).second) kept.append(part);
  };
  for (std::vector<const detail::Node*> pending{root.node()}; !pending.empty();) {
    const detail::Node* const node = pending.back();
    pending.pop_back();
    if ((node->traits & detail::Borrows) == 0 || !seen.insert(node).second) continue;
    if (const py::object known = held.find(node); !known.is_none()) {
      keep(known.cast<const KeepingNode&>().kept);
      continue;
    }
    if (node->payload && node->payload->borrows()) {
      const detail::Function& function = *static_cast<const detail::Call&>(*node->payload).function;
      keep(living_owner(function.identity, function.name));
    }
    pending.insert(pending.end(), node->operands, node->operands + node->operand_count);
  }
  return held.first(root.node(), py::cast(KeepingNode(root, kept.size() == 1 ? py::object(kept[0]) : py::tuple(kept))));
}

/// Shows the collector what a KeepingNode keeps. Like a tuple it never changes, so it needs no tp_clear.
inline void make_collectable(PyHeapTypeObject* heap_type) {
  heap_type->ht_type.tp_flags |= Py_TPFLAGS_HAVE_GC;
  heap_type->ht_type.tp_traverse = [](PyObject* self, visitproc visit, void* arg) {
    Py_VISIT(Py_TYPE(self));
    if (py::detail::is_holder_constructed(self)) Py_VISIT(py::handle(self).cast<const KeepingNode&>().kept.ptr());
    return 0;
  };
}

}  // namespace tensortoc::bindings

/// Every node that goes to Python passes through here.
template <>
class pybind11::detail::type_caster<tensortoc::Field> : public type_caster_base<tensortoc::Field> {
 public:
  template <class F>
  static handle cast(F&& f, return_value_policy policy, handle parent) {
    if (has(f, tensortoc::detail::Borrows)) return tensortoc::bindings::keeping_node(f).release();
    return type_caster_base::cast(std::forward<F>(f), policy, parent);
  }
};
