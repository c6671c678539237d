// The stencil of a Walk as XLA custom calls. native.py loads them, and uniformization.py is their definition.
//
// A lane is one chain with one top and one pair of prices. Lanes are sorted so that neighbours are alike, cut into
// tiles of one vector register, and shared out over XLA's own threads.

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <new>
#include <vector>

#include "xla/ffi/api/ffi.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace ffi = xla::ffi;

namespace {

// Far above any rate that bikejax accepts. It keeps the loops finite whatever comes in.
constexpr double kFastest = 1e7;
constexpr int kTilesInBand = 12;

struct Lane {
  // In the prices and the results, and in the rates.
  int64_t index, chain;
  int top;
  float order;
};

template <typename Real>
struct Walks {
  const Real *down, *up, *price_below, *price_above, *thresholds;
  int64_t intervals, levels;
  int threshold_count;
  Real largest_piece;
  std::vector<Real> reciprocals;
};

template <typename Real>
struct Gradients {
  Real *down, *up, *price_below, *price_above;
};

// With cotangents, the gradients. With levels, the lowest costs. Otherwise the curves.
template <typename Real>
struct Task {
  Real* costs;
  int32_t* levels;
  Real tie;
  const Real* cotangents;
  Gradients<Real> gradients;
};

// One thread's buffers. They are aligned here, since code for a narrower instruction set would not know to.
class Scratch {
 public:
  void* Get(int buffer, size_t bytes) {
    std::vector<Line>& lines = buffers_[buffer];
    if (lines.size() * sizeof(Line) < bytes) lines = std::vector<Line>(bytes / sizeof(Line) + 1);
    return lines.data();
  }

 private:
  struct alignas(64) Line {
    unsigned char bytes[64];
  };
  std::array<std::vector<Line>, 8> buffers_;
};

#define BIKEJAX_INLINE inline __attribute__((always_inline))
#define BIKEJAX_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define BIKEJAX_BEGIN(set) BIKEJAX_PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#define BIKEJAX_END BIKEJAX_PRAGMA(clang attribute pop)
#else
#define BIKEJAX_BEGIN(set) BIKEJAX_PRAGMA(GCC push_options) BIKEJAX_PRAGMA(GCC target(set))
#define BIKEJAX_END BIKEJAX_PRAGMA(GCC pop_options)
#endif

// clang-format off
namespace portable {
constexpr int kBytes = 16;
#include "stencil_tile.h"
}  // namespace portable

#ifdef __x86_64__
BIKEJAX_BEGIN("avx2,fma")
namespace avx2 {
constexpr int kBytes = 32;
#include "stencil_tile.h"
}  // namespace avx2
BIKEJAX_END

BIKEJAX_BEGIN("avx512f,avx512dq,fma")
namespace avx512 {
constexpr int kBytes = 64;
#include "stencil_tile.h"
}  // namespace avx512
BIKEJAX_END
#endif
// clang-format on

int WidestRegister() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 64;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
  return 16;
}

template <typename Real>
auto TileRunner([[maybe_unused]] int bytes) {
#ifdef __x86_64__
  if (bytes == 64) return avx512::RunTile<Real>;
  if (bytes == 32) return avx2::RunTile<Real>;
#endif
  return portable::RunTile<Real>;
}

// Costs far from an end underflow, and denormal numbers are a hundred times slower. XLA flushes them too.
class FlushDenormals {
#ifdef __x86_64__
 public:
  FlushDenormals() : before_(_mm_getcsr()) { _mm_setcsr(before_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  unsigned before_;
#endif
};

// A tile pays for its tallest lane, and in each interval for its fastest. So lanes go by band of height, then by
// volume and time of peak, as in tiling.py. The heaviest come first, which balances the threads.
template <typename Real>
std::vector<Lane> SortedLanes(const Walks<Real>& walks, const int32_t* tops, int64_t chains, int64_t columns,
                              int64_t width) {
  std::vector<Lane> lanes;
  lanes.reserve(chains * columns);
  for (int64_t chain = 0; chain < chains; ++chain) {
    Real volume = 1, early = 0;
    for (int64_t t = 0; t < walks.intervals; ++t) {
      volume += walks.down[chain * walks.intervals + t] + walks.up[chain * walks.intervals + t];
      if (2 * t < walks.intervals) early = volume;
    }
    const bool sane = volume >= 1 && volume < 1e12 && early >= 0 && early <= volume;
    const float order = sane ? static_cast<float>(std::floor(4 * std::log2(volume)) + early / volume) : 0;
    for (int64_t index = chain * columns; index < (chain + 1) * columns; ++index) {
      lanes.push_back({index, chain, std::clamp<int>(tops[index], 0, static_cast<int>(walks.levels) - 1), order});
    }
  }
  std::stable_sort(lanes.begin(), lanes.end(), [](const Lane& a, const Lane& b) { return a.top > b.top; });
  // A band is as narrow as it can be and still have enough tiles to sort. It ends where a tile does.
  const int64_t count = lanes.size();
  for (int64_t first = 0, stop; first < count; first = stop) {
    stop = first + width;
    while (stop < count && (lanes[stop + std::min(width, count - stop) - 1].top == lanes[stop - 1].top ||
                            (stop - first < kTilesInBand * width && 4 * lanes[stop].top > 3 * lanes[first].top))) {
      stop += width;
    }
    stop = std::min(stop, count);
    std::stable_sort(&lanes[first], lanes.data() + stop,
                     [](const Lane& a, const Lane& b) { return a.order > b.order; });
  }
  return lanes;
}

// Threads take tiles from a counter. The caller takes them too, and waits only for those that another thread has
// begun, so a pool that is busy with other calls cannot deadlock it.
template <typename Real>
struct Job {
  Walks<Real> walks;
  Task<Real> task;
  std::vector<Lane> lanes;
  int bytes;
  int64_t width, tiles;
  std::atomic<int64_t> next{0};
  std::mutex mutex;
  std::condition_variable finished;
  int64_t done = 0;
  bool failed = false;

  void Work() {
    [[maybe_unused]] const FlushDenormals flush;
    Scratch scratch;
    int64_t mine = 0;
    bool out_of_memory = false;
    for (int64_t tile; (tile = next.fetch_add(1)) < tiles; ++mine) {
      const int64_t count = std::min<int64_t>(width, lanes.size() - tile * width);
      try {
        TileRunner<Real>(bytes)(walks, task, &lanes[tile * width], static_cast<int>(count), scratch);
      } catch (const std::bad_alloc&) {
        out_of_memory = true;
      }
    }
    const std::lock_guard<std::mutex> lock(mutex);
    done += mine;
    failed |= out_of_memory;
    finished.notify_all();
  }
};

// Every call has these operands: down and up by (chain, interval), the tops and the two prices by (chain, column),
// and the rates past which the series needs two more terms. A pullback also has the cotangents of the curves.
enum Operand { kDown, kUp, kTops, kPriceBelow, kPriceAbove, kThresholds, kCotangents };
enum Kind : int64_t { kCurves, kLowest, kPullback };

struct Settings {
  int64_t kind, levels, register_bytes;
  double largest_piece, tie;
};

template <typename Real>
ffi::Error Run(ffi::ThreadPool pool, ffi::RemainingArgs operands, ffi::RemainingRets results, Settings settings) {
  const auto in = [&](Operand i) { return operands.get<ffi::AnyBuffer>(i).value(); };
  const auto real = [&](Operand i) { return static_cast<const Real*>(in(i).untyped_data()); };
  const auto out = [&](size_t i) { return results.get<ffi::AnyBuffer>(i).value()->untyped_data(); };
  const auto real_out = [&](size_t i) { return static_cast<Real*>(out(i)); };

  const auto job = std::make_shared<Job<Real>>();
  const int thresholds = static_cast<int>(in(kThresholds).element_count());
  job->walks = {real(kDown),
                real(kUp),
                real(kPriceBelow),
                real(kPriceAbove),
                real(kThresholds),
                in(kDown).dimensions()[1],
                settings.levels,
                thresholds,
                static_cast<Real>(settings.largest_piece),
                {0}};
  for (int k = 1; k <= 2 + 2 * thresholds; ++k) job->walks.reciprocals.push_back(1 / static_cast<Real>(k));
  if (settings.kind == kPullback) {
    job->task = {nullptr, nullptr, 0, real(kCotangents), {real_out(0), real_out(1), real_out(2), real_out(3)}};
  } else {
    int32_t* levels = settings.kind == kLowest ? static_cast<int32_t*>(out(1)) : nullptr;
    job->task = {real_out(0), levels, static_cast<Real>(settings.tie), nullptr, {}};
  }
  const ffi::AnyBuffer tops = in(kTops);
  job->bytes = std::min(static_cast<int>(settings.register_bytes), WidestRegister());
  job->width = job->bytes / sizeof(Real);
  job->lanes =
      SortedLanes(job->walks, tops.typed_data<int32_t>(), tops.dimensions()[0], tops.dimensions()[1], job->width);
  job->tiles = (static_cast<int64_t>(job->lanes.size()) + job->width - 1) / job->width;

  for (int64_t helper = 1; helper < std::min(pool.num_threads(), job->tiles); ++helper) {
    pool.Schedule([job] { job->Work(); });
  }
  job->Work();
  std::unique_lock<std::mutex> lock(job->mutex);
  job->finished.wait(lock, [&] { return job->done == job->tiles; });
  if (job->failed) return {ffi::ErrorCode::kResourceExhausted, "bikejax: no memory for the history of a gradient"};
  return ffi::Error::Success();
}

ffi::Error Dispatch(ffi::ThreadPool pool, ffi::RemainingArgs operands, ffi::RemainingRets results, int64_t kind,
                    int64_t levels, int64_t register_bytes, double largest_piece, double tie) {
  const Settings settings{kind, levels, register_bytes, largest_piece, tie};
  const bool single = operands.get<ffi::AnyBuffer>(kDown).value().element_type() == ffi::F32;
  try {
    return (single ? Run<float> : Run<double>)(pool, operands, results, settings);
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "bikejax: no memory for the list of lanes"};
  }
}

}  // namespace

#pragma GCC visibility push(default)

XLA_FFI_DEFINE_HANDLER_SYMBOL(bikejax_stencil, Dispatch,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .RemainingArgs()
                                  .RemainingRets()
                                  .Attr<int64_t>("kind")
                                  .Attr<int64_t>("levels")
                                  .Attr<int64_t>("register_bytes")
                                  .Attr<double>("largest_piece")
                                  .Attr<double>("tie"));

extern "C" int bikejax_widest_register() { return WidestRegister(); }

// The version of jaxlib whose headers this was built on, and a hash of the sources.
extern "C" const char* bikejax_built_from() { return BIKEJAX_BUILT_FROM; }

#pragma GCC visibility pop
