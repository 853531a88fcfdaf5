// What the core needs from its host: error types, interrupts, the choice of kernels, threads.
#include "bindings.hpp"
#include "tensortoc/kernels/dispatch.hpp"
#include "tensortoc/kernels/threads.hpp"

#include <chrono>

#ifdef TENSORTOC_HAS_TEAMS
#include <dlfcn.h>
#endif

namespace tensortoc::bindings {
namespace {

void raise(const char* type, const std::exception& error) {
  py::set_error(py::module_::import("tensortoc._errors").attr(type), error.what());
}

void translate(std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param): pybind11's signature
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const ConstraintConflict& error) {
    raise("ConstraintConflict", error);
  } catch (const detail::UnsupportedConstraint& error) {
    raise("UnsupportedConstraint", error);
  } catch (const ConstraintError& error) {
    raise("ConstraintError", error);
  } catch (PythonConvergenceError& error) {
    error.raised->restore();
  } catch (const ConvergenceError& error) {
    raise("ConvergenceError", error);
  } catch (const LimitError& error) {
    raise("LimitError", error);
  } catch (const Error& error) {
    raise("TensorTocError", error);
  }
}

/// Taking the GIL can cost a switch interval, so each thread looks at most every 50 ms.
void check_signals() {
  using Clock = std::chrono::steady_clock;
  thread_local Clock::time_point last;
  if (Clock::now() - last < std::chrono::milliseconds(50)) return;
  const AcquiredGil gil;
  last = Clock::now();
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

/// Other libraries share GNU's OpenMP runtime, and would hang in a forked child on the team that this one left behind.
/// So that team ends before a fork. LLVM's runtime sees to forks itself, and GNU's cannot end a team before version 9.
void end_teams_before_forks() {
#if defined(TENSORTOC_HAS_TEAMS) && !defined(__clang__)
  static const auto pause = reinterpret_cast<int (*)(int)>(dlsym(RTLD_DEFAULT, "omp_pause_resource_all"));
  const auto end_team = [] {
    constexpr int soft = 1;  // omp_pause_soft, which keeps OpenMP's settings
    if (detail::kept_team > 1 && !detail::forked && pause(soft) == 0) detail::kept_team = 1;
  };
  if (pause != nullptr) pthread_atfork(end_team, nullptr, nullptr);
#endif
}

/// From the lowest to the highest.
std::vector<std::string> supported_variants() {
  std::vector<std::string> names{"baseline"};
#ifdef TENSORTOC_X86_VARIANTS
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return names;
  names.emplace_back("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
    names.emplace_back("avx512");
  }
#endif
  return names;
}

}  // namespace

void register_runtime(py::module_& module) {
  py::register_local_exception_translator(translate);
  detail::interrupt_hook = check_signals;
  detail::NodeTable::instance();
  end_teams_before_forks();

  module.def("supported_variants", supported_variants);
  module.def("use_kernels",
             [](const py::capsule& table) { detail::active_kernels = table.get_pointer<detail::Kernels>(); });
  module.def("active_variant", [] { return detail::active_kernels->name; });
  module.def("thread_count", [] { return thread_count(); });
  module.def("cgroup_quota", detail::cgroup_quota);
  module.def("living_nodes", [] { return detail::NodeTable::instance().size(); });
  module.attr("compiler") = TENSORTOC_COMPILER;
#ifdef _OPENMP
  module.attr("openmp") = true;
#else
  module.attr("openmp") = false;
#endif
  module.attr("limits") = std::map<std::string, std::size_t>{{"axes", limits::axes},
                                                             {"derivative_order", limits::derivative_order},
                                                             {"constraints_per_axis", limits::constraints_per_axis},
                                                             {"total_constraints", limits::total_constraints},
                                                             {"graph_nodes", limits::graph_nodes},
                                                             {"tensor_entries", limits::tensor_entries},
                                                             {"basis_members", limits::basis_members},
                                                             {"spline_degree", limits::spline_degree}};
}

}  // namespace tensortoc::bindings
