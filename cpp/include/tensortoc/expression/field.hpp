// Field, the handle to an immutable expression, and Axis.
#pragma once

#include <initializer_list>
#include <string>
#include <tuple>
#include <vector>

#include "tensortoc/expression/node_table.hpp"

namespace tensortoc {

class Axis;

/// Anything that has a value over the box. Copies are cheap and may be shared between threads.
/// Members that name anything in `detail` are internal.
class Field {
 public:
  Field(double value = 0)
      : node_(detail::NodeTable::instance().intern(detail::Op::Constant, nullptr, 0, value, nullptr)) {}
  Field(const Field& other) noexcept : Field(other.node_, Share{}) {}
  Field(Field&& other) noexcept : node_(std::exchange(other.node_, nullptr)) {}
  Field& operator=(Field other) noexcept {
    std::swap(node_, other.node_);
    return *this;
  }
  ~Field() {
    if (node_ != nullptr) detail::NodeTable::release(node_);
  }

  /// The exact derivative.
  inline Field d(const Axis& axis, int order = 1) const;
  /// The restriction to axis == position.
  inline Field at(const Axis& axis, double position) const;
  /// The definite integral along an axis, by default over its range.
  inline Field integral(const Axis& axis) const;
  inline Field integral(const Axis& axis, double lo, double hi) const;

  bool depends_on(const Field& axis) const {
    return node_->axes && std::binary_search(node_->axes->begin(), node_->axes->end(), axis.node_, std::less<>());
  }
  /// Whether both are the same expression; `==` builds an equation instead.
  bool is(const Field& other) const { return node_ == other.node_; }
  bool is(double value) const { return node_->op == detail::Op::Constant && node_->value == value; }

  const detail::Node* node() const { return node_; }
  const detail::Node* operator->() const { return node_; }
  static Field share(const detail::Node* node) { return {node, Share{}}; }
  static Field adopt(const detail::Node* node) { return {node, Adopt{}}; }

 private:
  struct Share {};
  struct Adopt {};
  Field(const detail::Node* node, Share) noexcept : node_(node) {
    if (node_ != nullptr) detail::NodeTable::retain(node_);
  }
  Field(const detail::Node* node, Adopt) noexcept : node_(node) {}
  const detail::Node* node_;
};

namespace detail {

/// The range of an axis (which has a name) or of an integral (which has none).
struct Range final : Payload {
  std::string name;
  double lo, hi;
  Range(std::string label, double from, double to) : name(std::move(label)), lo(from + 0.0), hi(to + 0.0) {}
  std::uint64_t hash() const override { return mix(mix(std::hash<std::string>()(name), bits_of(lo)), bits_of(hi)); }
  bool equals(const Payload& other) const override {
    const auto& range = static_cast<const Range&>(other);
    return name == range.name && lo == range.lo && hi == range.hi;
  }
};

template <class P>
const P& payload(const Field& f) {
  return static_cast<const P&>(*f->payload);
}

inline Field operand(const Field& f, std::size_t i) { return Field::share(f->operands[i]); }

inline std::vector<Field> operands(const Field& f) {
  std::vector<Field> all;
  all.reserve(f->operand_count);
  for (std::size_t i = 0; i < f->operand_count; ++i) all.push_back(operand(f, i));
  return all;
}

inline bool is_constant(const Field& f) { return f->op == Op::Constant; }
inline bool has(const Field& f, Trait trait) { return (f->traits & trait) != 0; }
inline std::size_t axis_count(const Field& f) { return f->axes ? f->axes->size() : 0; }

inline Field make_field(Op op, std::initializer_list<const Node*> nodes,
                        const std::shared_ptr<const Payload>& data = nullptr) {
  return Field::adopt(NodeTable::instance().intern(op, nodes.begin(), nodes.size(), 0, data));
}

inline Field make_field_from(Op op, const std::vector<Field>& fields, const std::shared_ptr<const Payload>& data) {
  std::vector<const Node*> nodes;
  nodes.reserve(fields.size());
  for (const Field& f : fields) nodes.push_back(f.node());
  return Field::adopt(NodeTable::instance().intern(op, nodes.data(), nodes.size(), 0, data));
}

}  // namespace detail

/// One coordinate of the box. Axes with the same name and range are the same axis.
class Axis : public Field {
 public:
  Axis(const std::string& name, double lo, double hi)
      : Field(detail::make_field(detail::Op::Coordinate, {}, std::make_shared<detail::Range>(name, lo, hi))) {
    if (!(lo < hi) || !std::isfinite(hi - lo) || !std::isfinite(2 / (hi - lo))) {
      const char* const advice = lo > hi               ? " Swap its ends: data and points may still run either way."
                                 : std::isinf(hi - lo) ? " Map an unbounded domain to a box."
                                                       : "";
      throw Error("The range of axis " + name + " must be finite, with lo < hi." + advice);
    }
  }
  explicit Axis(Field field) : Field(std::move(field)) {
    if (node()->op != detail::Op::Coordinate) throw Error("An axis is needed here, not a formula.");
  }

  const std::string& name() const { return range().name; }
  double lo() const { return range().lo; }
  double hi() const { return range().hi; }
  double width() const { return hi() - lo(); }

 private:
  const detail::Range& range() const { return detail::payload<detail::Range>(*this); }
};

namespace detail {

/// The axes that f depends on, in an order that is the same in every process.
inline std::vector<Axis> axes_of(const Field& f) {
  std::vector<Axis> axes;
  if (f->axes) {
    for (const Node* node : *f->axes) axes.emplace_back(Field::share(node));
  }
  std::sort(axes.begin(), axes.end(), [](const Axis& a, const Axis& b) {
    return std::make_tuple(a.name(), a.lo(), a.hi()) < std::make_tuple(b.name(), b.lo(), b.hi());
  });
  return axes;
}

inline std::vector<Field> as_fields(const std::vector<Axis>& axes) { return {axes.begin(), axes.end()}; }

/// The place of f in the list, or the list's size.
template <class List>
std::size_t index_of(const List& list, const Field& f) {
  return static_cast<std::size_t>(
      std::find_if(list.begin(), list.end(), [&](const Field& member) { return member.is(f); }) - list.begin());
}

}  // namespace detail
}  // namespace tensortoc
