// The errors that a user can cause, the stated limits, and the hook that stops a long call.
#pragma once

#include <atomic>
#include <cstddef>
#include <stdexcept>

namespace tensortoc {

struct Error : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};
struct ConstraintError : Error {
  using Error::Error;
};
struct ConstraintConflict : ConstraintError {
  using ConstraintError::ConstraintError;
};
struct ConvergenceError : Error {
  using Error::Error;
};
struct LimitError : Error {
  using Error::Error;
};

namespace limits {
inline constexpr std::size_t axes = 60;                   ///< of one field
inline constexpr int derivative_order = 128;              ///< of one call or constraint
inline constexpr std::size_t constraints_per_axis = 100;  ///< that remove that axis alone
inline constexpr std::size_t total_constraints = 1000;    ///< that remove every axis
inline constexpr std::size_t graph_nodes = 2'000'000;     ///< that one operation may add
inline constexpr std::size_t tensor_entries = 250'000;    ///< of M at one point, and restrictions of one formula
inline constexpr std::size_t pieces = 200'000'000;        ///< of one axis
inline constexpr std::size_t switches = 100'000;          ///< that a solve finds in one operation of a formula
inline constexpr int basis_members = 4096;                ///< along one axis
inline constexpr int spline_degree = 15;
inline constexpr std::size_t monotone_axes = 6;  ///< along which a monotone table is cubic
inline constexpr std::size_t monotone_coefficients = std::size_t{1} << 29;
inline constexpr std::size_t approximation_values = std::size_t{1} << 22;  ///< on the grid of one approximation
inline constexpr std::size_t approximation_degree = (1 << 14) - 1;         ///< along an axis, unless more is asked for
inline constexpr int nesting = 200;  ///< of integrals that need quadrature, one inside another
}  // namespace limits

namespace detail {

/// A well-formed condition that no switching function can embed.
struct UnsupportedConstraint : ConstraintError {
  using ConstraintError::ConstraintError;
};

/// Called now and then by long operations, never inside a parallel region. It stops them by throwing.
inline std::atomic<void (*)()> interrupt_hook{nullptr};

inline void poll_interrupt() {
  if (auto* hook = interrupt_hook.load(std::memory_order_relaxed)) hook();
}

}  // namespace detail
}  // namespace tensortoc
