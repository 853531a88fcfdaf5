// Leaving Python for the core, and calling back. Use these in place of pybind11's gil_scoped_release and _acquire.
#pragma once

#include <Python.h>

#include <chrono>
#include <optional>
#include <thread>
#include <utility>

#include "tensortoc/kernels/float_mode.hpp"

namespace tensortoc::bindings {

/// Calls a function of Python's C API that may wait for the GIL. While Python 3.13 or older shuts down, it ends such a
/// thread by unwinding its stack, which aborts in a destructor and frees objects without the GIL. This stops the
/// unwinding here, and the thread sleeps until the process ends, as it does in later versions of Python.
template <class Function, class... Arguments>
[[gnu::noinline]] auto or_sleep(Function function, Arguments... arguments) {
  struct Sleeper {
    bool returned = false;
    ~Sleeper() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } sleeper;
  const auto result = function(arguments...);
  sleeper.returned = true;
  return result;
}

/// Gives up a reference from inside a destructor. The object's finaliser may let go of the GIL, as a file's or a
/// tensor's does.
inline void drop(PyObject* object) {
  or_sleep([object] { return Py_DecRef(object), true; });
}

/// While it lives, this thread has let go of the GIL, and computes in the standard floating-point mode.
class ReleasedGil {
 public:
  ReleasedGil() { leave_python(); }
  ~ReleasedGil() { enter_python(); }
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;

 private:
  friend class AcquiredGil;

  void leave_python() {
    mode_.emplace();
    state_ = PyEval_SaveThread();
    active = this;
  }
  void enter_python() {
    active = nullptr;
    mode_.reset();
    or_sleep([this] { return PyEval_RestoreThread(state_), true; });
  }

  static inline thread_local ReleasedGil* active = nullptr;
  std::optional<detail::StandardFloatMode> mode_;
  PyThreadState* state_ = nullptr;
};

/// While it lives, this thread holds the GIL, and has the caller's floating-point mode. It goes back through the
/// thread's own ReleasedGil, since PyGILState_Ensure crashes once Python has shut down.
class AcquiredGil {
 public:
  AcquiredGil() : released_(ReleasedGil::active) {
    if (released_ != nullptr) {
      released_->enter_python();
    } else {
      state_ = or_sleep(PyGILState_Ensure);
    }
  }
  ~AcquiredGil() { released_ != nullptr ? released_->leave_python() : PyGILState_Release(state_); }
  AcquiredGil(const AcquiredGil&) = delete;
  AcquiredGil& operator=(const AcquiredGil&) = delete;

 private:
  ReleasedGil* released_;
  PyGILState_STATE state_ = PyGILState_LOCKED;
};

}  // namespace tensortoc::bindings
