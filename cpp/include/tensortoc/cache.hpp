// A few results that are slow to make, shared between threads.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#if __has_include(<pthread.h>)
#include <pthread.h>
#endif

namespace tensortoc::detail {

/// One lock for all caches, so that a fork can wait until it is free.
inline std::mutex& cache_mutex() {
  static std::mutex mutex;
#if __has_include(<pthread.h>)
  constexpr auto unlock = [] { mutex.unlock(); };
  [[maybe_unused]] static const int watch = pthread_atfork([] { mutex.lock(); }, unlock, unlock);
#endif
  return mutex;
}

/// No value is made or freed under the lock, so `make` may call anything; threads that race each make one.
template <class Key, class Value>
class Cache {
 public:
  Cache() { cache_mutex(); }

  template <class Make>
  std::shared_ptr<const Value> get(const Key& key, const Make& make) const {
    {
      const std::lock_guard<std::mutex> guard(cache_mutex());
      if (const auto found = entries_.find(key); found != entries_.end()) return found->second;
    }
    const auto made = std::make_shared<const Value>(make());
    Entries dropped;
    const std::lock_guard<std::mutex> guard(cache_mutex());
    if (entries_.size() >= most_entries) dropped.swap(entries_);
    return entries_.emplace(key, made).first->second;
  }

 private:
  using Entries = std::map<Key, std::shared_ptr<const Value>>;
  static constexpr std::size_t most_entries = 256;  ///< bounds the memory of a sweep over many keys

  mutable Entries entries_;
};

}  // namespace tensortoc::detail
