// Starts OpenMP's threads only where that is safe: its runtimes hang after a fork, and exit if a thread cannot start.
#pragma once

#include <algorithm>
#include <atomic>
#include <cctype>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <mutex>
#include <sstream>
#include <string>
#include <vector>

#if defined(_OPENMP) && __has_include(<pthread.h>)
#include <omp.h>
#include <pthread.h>
#include <sys/resource.h>
#define TENSORTOC_HAS_TEAMS 1
#ifdef __linux__
#include <link.h>
#endif
#endif

namespace tensortoc::detail {

/// The size of this thread's last team, whose threads OpenMP keeps for the next.
inline thread_local std::size_t kept_team = 1;

#ifdef TENSORTOC_HAS_TEAMS

/// Whether this process is a forked child whose parent may have used OpenMP before this library was loaded.
inline bool inherits_openmp() {
#ifdef __linux__
  constexpr unsigned long forked_without_exec = 0x40;  // PF_FORKNOEXEC, in field 9 of the process' status
  std::string status, skipped;
  std::getline(std::ifstream("/proc/self/stat"), status, '\0');
  std::istringstream fields(status.substr(status.rfind(')') + 1));  // field 2 is a name in brackets
  for (int field = 3; field < 9; ++field) fields >> skipped;
  if (unsigned long flags = 0; !(fields >> flags) || (flags & forked_without_exec) == 0) return false;

  // Libraries are listed in the order of their loading. A runtime that came with this code has never run.
  enum : std::uint8_t { Neither, Runtime, Ours };
  const auto identify = [](dl_phdr_info* library, std::size_t /*size*/, void* /*data*/) -> int {
    const auto holds = [library](auto* function) {
      return std::any_of(library->dlpi_phdr, library->dlpi_phdr + library->dlpi_phnum, [&](const auto& part) {
        return reinterpret_cast<std::uintptr_t>(function) - library->dlpi_addr - part.p_vaddr < part.p_memsz;
      });
    };
    return holds(&inherits_openmp) ? Ours : holds(&omp_get_max_threads) ? Runtime : Neither;
  };
  return dl_iterate_phdr(identify, nullptr) == Runtime;
#else
  return false;
#endif
}

/// libgomp hangs in a forked child once the parent has used it, so a child stays serial.
inline std::atomic<bool> forked{inherits_openmp()};
inline const int fork_watch = pthread_atfork(nullptr, nullptr, [] { forked = true; });

/// The bytes of stack that the environment asks OpenMP to give each thread, or 0. Runtimes rank these names
/// differently, so the largest counts.
inline std::size_t requested_stack() {
  std::size_t largest = 0;
  for (const char* name : {"OMP_STACKSIZE", "OMP_STACKSIZE_ALL", "GOMP_STACKSIZE", "KMP_STACKSIZE"}) {
    const char* const value = std::getenv(name);
    std::istringstream text(value == nullptr ? "" : value);
    std::size_t count = 0;
    char unit = 'k';
    text >> count >> unit;
    const std::size_t power =
        std::string("bkmg").find(static_cast<char>(std::tolower(static_cast<unsigned char>(unit))));
    if (power != std::string::npos)
      largest = std::max(largest, std::min(count, SIZE_MAX >> (10 * power + 1)) << 10 * power);
  }
  return largest;
}

inline const std::size_t stack_bytes = requested_stack();  ///< read on loading, as OpenMP reads it

/// How many of `count` more threads, with stacks like OpenMP's, the system lets live at once.
inline std::size_t startable_threads(std::size_t count) {
  std::vector<pthread_t> trial(count);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  if (stack_bytes > 0) pthread_attr_setstacksize(&attributes, stack_bytes);
  const auto pass = [](void* gate) -> void* {
    const std::lock_guard<std::mutex> passed(*static_cast<std::mutex*>(gate));
    return nullptr;
  };
  std::mutex gate;
  std::size_t started = 0;
  {
    const std::lock_guard<std::mutex> closed(gate);
    while (started < count && pthread_create(&trial[started], &attributes, pass, &gate) == 0) ++started;
  }
  for (std::size_t k = 0; k < started; ++k) pthread_join(trial[k], nullptr);
  pthread_attr_destroy(&attributes);
  return started;
}

/// The size of a team of up to `wanted` threads, which is then running. Plain threads try first: once for each size
/// or, under a cap on memory, whenever the team grows, since a smaller team gives its spare stacks back.
inline std::size_t start_team(std::size_t wanted) {
  if (wanted == 1) return 1;
  if (wanted <= kept_team) return kept_team = wanted;
  thread_local std::size_t largest = 1;
  if (rlimit cap{}; wanted > largest || getrlimit(RLIMIT_AS, &cap) != 0 || cap.rlim_cur != RLIM_INFINITY) {
    wanted = kept_team + startable_threads(wanted - kept_team);
    largest = std::max(largest, wanted);
    // At once, before the caller's own buffers take the memory.
    std::atomic<std::size_t> running{0};
#pragma omp parallel num_threads(static_cast<int>(wanted))
    ++running;
  }
  return kept_team = wanted;
}

#else

inline constexpr bool forked = false;
inline std::size_t start_team(std::size_t wanted) { return wanted; }

#endif

}  // namespace tensortoc::detail
