// How many threads to use, and the one parallel loop.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <string>
#include <vector>

#include "tensortoc/errors.hpp"
#include "tensortoc/kernels/float_mode.hpp"
#include "tensortoc/kernels/team.hpp"
#include "tensortoc/lazy.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace tensortoc {
namespace detail {

/// The processors' worth of time that control groups allow, or 0 for no limit. No OpenMP runtime reads it.
/// `root` stands in front of /proc and /sys.
inline int cgroup_quota(const std::string& root = "") {
  double least = 0;
  const auto note = [&least](double quota, double period) {
    if (quota > 0 && period > 0 && (least == 0 || quota / period < least)) least = quota / period;
  };
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::size_t first = line.find(':'), second = line.find(':', first + 1);
    if (second == std::string::npos) continue;
    const std::string controllers = line.substr(first + 1, second - first - 1);
    if (!controllers.empty() && ("," + controllers + ",").find(",cpu,") == std::string::npos) continue;
    const std::string mount = root + (controllers.empty() ? "/sys/fs/cgroup" : "/sys/fs/cgroup/cpu");
    for (std::string path = line.substr(second + 1);; path.erase(path.rfind('/'))) {
      const std::string folder = mount + path;
      double quota = 0, period = 0;
      if (controllers.empty()) {
        std::ifstream(folder + "/cpu.max") >> quota >> period;
      } else {
        std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
        std::ifstream(folder + "/cpu.cfs_period_us") >> period;
      }
      note(quota, period);
      if (path.find('/') == std::string::npos) break;
    }
  }
  return static_cast<int>(std::ceil(std::min(least, 1e6)));
}

}  // namespace detail

/// The threads that a large call uses: `requested` if it is positive, else OpenMP's setting within the control
/// group's quota. Never more than the processors that this process may run on.
inline int thread_count([[maybe_unused]] int requested = 0) {
#ifdef _OPENMP
  if (detail::forked || omp_in_parallel() != 0) return 1;
  static const int quota = detail::cgroup_quota();
  if (requested <= 0) requested = quota > 0 ? std::min(quota, omp_get_max_threads()) : omp_get_max_threads();
  return requested == 1 ? 1 : std::min(requested, omp_get_num_procs());
#else
  return 1;
#endif
}

namespace detail {

/// Shares `count` units of work, each of about `cost` processor cycles, between threads.
class ParallelLoop {
 public:
  ParallelLoop(std::size_t count, double cost, int requested) : count_(count), cost_(std::max(cost, 1.0)), threads_(1) {
    const double worthwhile =
        std::min(static_cast<double>(count) * cost_ / cycles_per_thread, static_cast<double>(count));
    if (worthwhile >= 2) {
      threads_ = start_team(static_cast<std::size_t>(std::min<double>(worthwhile, thread_count(requested))));
    }
  }

  std::size_t threads() const { return threads_; }

  /// Calls body(begin, end, thread), which must not throw: allocate for `threads()` threads beforehand.
  /// Long loops are cut into several regions, with a look for an interrupt between them.
  template <class Body>
  void run(const Body& body) const {
    const std::size_t slab = units(cycles_per_region) * threads_;
    for (std::size_t first = 0; first < count_; first += slab) {
      if (first > 0) poll_interrupt();
      const std::size_t last = std::min(count_, first + slab);
      if (threads_ == 1) {
        const StandardFloatMode mode;
        body(first, last, std::size_t{0});
        continue;
      }
#ifdef _OPENMP
      const std::size_t grain = units(cycles_per_thread);
      std::atomic<std::size_t> next{first};
#pragma omp parallel num_threads(static_cast<int>(threads_))
      for (std::size_t begin = next.load(); begin < last;) {  // large shares first, so that threads end together
        const std::size_t end = std::min(last, begin + std::max(grain, (last - begin) / (2 * threads_)));
        if (!next.compare_exchange_weak(begin, end)) continue;
        const StandardFloatMode mode;
        body(begin, end, static_cast<std::size_t>(omp_get_thread_num()));
        begin = next.load();
      }
#endif
    }
  }

 private:
  static constexpr double cycles_per_thread = 4e4, cycles_per_region = 1e8;

  std::size_t units(double cycles) const { return static_cast<std::size_t>(std::ceil(cycles / cost_)); }

  std::size_t count_;
  double cost_;
  std::size_t threads_;
};

}  // namespace detail
}  // namespace tensortoc
