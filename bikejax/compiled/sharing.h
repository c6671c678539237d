// What the XLA handlers share: their work goes to XLA's own threads.

#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <new>

#include "xla/ffi/api/ffi.h"

namespace bikejax {

// Each thread takes the next item until none is left. It may keep buffers from one to the next.
class Items {
 public:
  explicit Items(int64_t count) : count_(count) {}

  bool Take(int64_t& item) {
    item = next_++;
    return item < count_;
  }

 private:
  const int64_t count_;
  std::atomic<int64_t> next_{0};
};

// Runs `work` on the caller and on every thread of the pool that comes in time. The caller waits only for those that
// have begun, so a pool that is busy with other calls cannot deadlock it.
inline xla::ffi::Error ShareOut(xla::ffi::ThreadPool pool, int64_t count, const std::function<void(Items&)>& work) {
  // It is shared, because a helper may start only after this call has returned.
  struct Team {
    std::mutex mutex;
    std::condition_variable finished;
    int working = 0;
    bool is_closed = false;
    bool lacked_memory = false;
  };
  const auto team = std::make_shared<Team>();
  Items items(count);

  const auto take_part = [team, &work, &items] {
    std::unique_lock<std::mutex> lock(team->mutex);
    if (team->is_closed) return;
    ++team->working;
    lock.unlock();
    bool lacked_memory = false;
    try {
      work(items);
    } catch (const std::bad_alloc&) {
      lacked_memory = true;
    }
    lock.lock();
    --team->working;
    team->lacked_memory |= lacked_memory;
    team->finished.notify_all();
  };

  for (int64_t helper = 1; helper < std::min(pool.num_threads(), count); ++helper)
    pool.Schedule([take_part] { take_part(); });
  take_part();
  std::unique_lock<std::mutex> lock(team->mutex);
  team->is_closed = true;
  team->finished.wait(lock, [&] { return team->working == 0; });
  if (team->lacked_memory) return {xla::ffi::ErrorCode::kResourceExhausted, "bikejax: a kernel ran out of memory"};
  return xla::ffi::Error::Success();
}

}  // namespace bikejax
