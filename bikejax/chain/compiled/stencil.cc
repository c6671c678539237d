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
// A band of heights needs about this many tiles for sorting by rates to pay.
constexpr int kTilesInBand = 12;
// As in tiling.py: lanes are alike if they are in one class by volume, of so many to each doubling.
constexpr int kClassesInDoubling = 4;
// A larger volume can only come from bad input. Such a lane gets no place of its own in the order.
constexpr double kLargestVolume = 1e12;

// The bytes in a vector register, by instruction set.
constexpr int kPortableBytes = 16;
constexpr int kAvx2Bytes = 32;
constexpr int kAvx512Bytes = 64;

struct Lane {
  // Its place in the prices and the results.
  int64_t index;
  // Its place in the rates.
  int64_t chain;
  int top;
  // Within a band of heights, lanes are sorted by this.
  float busyness;
};

template <typename Real>
struct Walks {
  const Real* down;
  const Real* up;
  const Real* price_below;
  const Real* price_above;
  int64_t intervals;
  int64_t levels;
  // The rates past which the series needs two more terms.
  const Real* thresholds;
  int threshold_count;
  // The largest rate that is summed in one piece.
  Real largest_piece;
  // Entry k is 1 / k.
  std::vector<Real> reciprocals;
};

template <typename Real>
struct Gradients {
  Real* down;
  Real* up;
  Real* price_below;
  Real* price_above;
};

// As in native.py.
enum Kind : int64_t { kCurves, kLowest, kPullback };

// What is wanted, and where it goes. Each kind uses only some of the fields.
template <typename Real>
struct Task {
  Kind kind;
  Real* costs;
  int32_t* best_levels;
  Real tie;
  const Real* cotangents;
  Gradients<Real> gradients;
};

enum Buffer { kDownRates, kUpRates, kCost, kWork, kHistory, kPieces, kTerms, kAdjoint, kBufferCount };

// One thread's buffers. They are aligned here, since code for a narrower instruction set would not know to.
class Scratch {
 public:
  void* Get(Buffer buffer, size_t bytes) {
    std::vector<Line>& lines = buffers_[buffer];
    if (lines.size() * sizeof(Line) < bytes) {
      lines = std::vector<Line>(bytes / sizeof(Line) + 1);
    }
    return lines.data();
  }

 private:
  struct alignas(kAvx512Bytes) Line {
    unsigned char bytes[kAvx512Bytes];
  };
  std::array<std::vector<Line>, kBufferCount> buffers_;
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
constexpr int kBytes = kPortableBytes;
#include "stencil_tile.h"
}  // namespace portable

#ifdef __x86_64__
BIKEJAX_BEGIN("avx2,fma")
namespace avx2 {
constexpr int kBytes = kAvx2Bytes;
#include "stencil_tile.h"
}  // namespace avx2
BIKEJAX_END

BIKEJAX_BEGIN("avx512f,avx512dq,fma")
namespace avx512 {
constexpr int kBytes = kAvx512Bytes;
#include "stencil_tile.h"
}  // namespace avx512
BIKEJAX_END
#endif
// clang-format on

int WidestRegister() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return kAvx512Bytes;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return kAvx2Bytes;
#endif
  return kPortableBytes;
}

template <typename Real>
auto TileRunner([[maybe_unused]] int bytes) {
#ifdef __x86_64__
  if (bytes == kAvx512Bytes) return avx512::RunTile<Real>;
  if (bytes == kAvx2Bytes) return avx2::RunTile<Real>;
#endif
  return portable::RunTile<Real>;
}

// Costs far from an end underflow, and denormal numbers are a hundred times slower. XLA flushes them too.
class FlushDenormals {
#ifdef __x86_64__
 public:
  FlushDenormals() : before_(_mm_getcsr()) { _mm_setcsr(before_ | kFlushResults | kFlushOperands); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  static constexpr unsigned kFlushResults = 0x8000;
  static constexpr unsigned kFlushOperands = 0x0040;
  unsigned before_;
#endif
};

// The whole part is the chain's class by volume, and the fraction is the share of it in the first half of the day.
template <typename Real>
float Busyness(const Walks<Real>& walks, int64_t chain) {
  const Real* down = walks.down + chain * walks.intervals;
  const Real* up = walks.up + chain * walks.intervals;
  Real volume = 1;
  Real early = 0;
  for (int64_t t = 0; t < walks.intervals; ++t) {
    volume += down[t] + up[t];
    if (2 * t < walks.intervals) early = volume;
  }
  // A NaN here would break the sort.
  const bool sane = volume >= 1 && volume < kLargestVolume && early >= 0 && early <= volume;
  if (!sane) return 0;
  const Real volume_class = std::floor(kClassesInDoubling * std::log2(volume));
  return static_cast<float>(volume_class + early / volume);
}

// Where the band that begins at `first` ends, in lanes that are sorted tallest first. A band is as narrow as it can be
// and still have enough tiles to sort. It ends where a tile does.
int64_t EndOfBand(const std::vector<Lane>& lanes, int64_t first, int64_t width) {
  const int64_t count = lanes.size();
  for (int64_t stop = first + width; stop < count; stop += width) {
    const int64_t last_of_next_tile = std::min(stop + width, count) - 1;
    const bool same_height = lanes[last_of_next_tile].top == lanes[stop - 1].top;
    const bool wants_more_tiles = stop - first < kTilesInBand * width;
    const bool over_three_quarters_as_tall = 4 * lanes[stop].top > 3 * lanes[first].top;
    const bool joins = same_height || (wants_more_tiles && over_three_quarters_as_tall);
    if (!joins) return stop;
  }
  return count;
}

// A tile pays for its tallest lane, and in each interval for its fastest. So lanes go by band of height, then by
// volume and time of peak, as in tiling.py. The heaviest come first, which balances the threads.
template <typename Real>
std::vector<Lane> SortedLanes(const Walks<Real>& walks, const ffi::AnyBuffer& tops, int64_t width) {
  const int64_t chains = tops.dimensions()[0];
  const int64_t columns = tops.dimensions()[1];
  const int32_t* top_of = tops.typed_data<int32_t>();
  const int highest_top = static_cast<int>(walks.levels) - 1;

  std::vector<Lane> lanes;
  lanes.reserve(chains * columns);
  for (int64_t chain = 0; chain < chains; ++chain) {
    const float busyness = Busyness(walks, chain);
    for (int64_t column = 0; column < columns; ++column) {
      const int64_t index = chain * columns + column;
      lanes.push_back({index, chain, std::clamp<int>(top_of[index], 0, highest_top), busyness});
    }
  }

  const auto taller = [](const Lane& a, const Lane& b) { return a.top > b.top; };
  const auto busier = [](const Lane& a, const Lane& b) { return a.busyness > b.busyness; };
  std::stable_sort(lanes.begin(), lanes.end(), taller);
  int64_t first = 0;
  while (first < chains * columns) {
    const int64_t stop = EndOfBand(lanes, first, width);
    std::stable_sort(lanes.begin() + first, lanes.begin() + stop, busier);
    first = stop;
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
  int register_bytes;
  int64_t width;
  int64_t tiles;
  std::atomic<int64_t> next_tile{0};

  // The mutex guards the two fields after it.
  std::condition_variable finished;
  std::mutex mutex;
  int64_t tiles_done = 0;
  bool failed = false;

  void Work() {
    [[maybe_unused]] const FlushDenormals flush;
    const auto run_tile = TileRunner<Real>(register_bytes);
    Scratch scratch;
    int64_t done_here = 0;
    bool out_of_memory = false;
    for (int64_t tile = next_tile++; tile < tiles; tile = next_tile++) {
      const int64_t first = tile * width;
      const int64_t count = std::min<int64_t>(width, lanes.size() - first);
      try {
        run_tile(walks, task, &lanes[first], static_cast<int>(count), scratch);
      } catch (const std::bad_alloc&) {
        out_of_memory = true;
      }
      ++done_here;
    }
    const std::lock_guard<std::mutex> lock(mutex);
    tiles_done += done_here;
    failed |= out_of_memory;
    finished.notify_all();
  }
};

// Every call has these operands: down and up by (chain, interval), the tops and the two prices by (chain, column),
// and the rates past which the series needs two more terms. A pullback also has the cotangents of the curves.
enum Operand { kDown, kUp, kTops, kPriceBelow, kPriceAbove, kThresholds, kCotangents };
// The results of the curves and of the lowest costs, and those of a pullback.
enum CostResult { kCosts, kBestLevels };
enum PullbackResult { kByDown, kByUp, kByPriceBelow, kByPriceAbove };

struct Settings {
  Kind kind;
  int64_t levels;
  int64_t register_bytes;
  double largest_piece;
  double tie;
};

ffi::AnyBuffer Input(const ffi::RemainingArgs& operands, Operand which) {
  return operands.get<ffi::AnyBuffer>(which).value();
}

template <typename Real>
const Real* Reals(const ffi::RemainingArgs& operands, Operand which) {
  return static_cast<const Real*>(Input(operands, which).untyped_data());
}

template <typename Number>
Number* Output(const ffi::RemainingRets& results, int which) {
  return static_cast<Number*>(results.get<ffi::AnyBuffer>(which).value()->untyped_data());
}

template <typename Real>
Walks<Real> WalksOf(const ffi::RemainingArgs& operands, const Settings& settings) {
  Walks<Real> walks{};
  walks.down = Reals<Real>(operands, kDown);
  walks.up = Reals<Real>(operands, kUp);
  walks.price_below = Reals<Real>(operands, kPriceBelow);
  walks.price_above = Reals<Real>(operands, kPriceAbove);
  walks.intervals = Input(operands, kDown).dimensions()[1];
  walks.levels = settings.levels;
  walks.thresholds = Reals<Real>(operands, kThresholds);
  walks.threshold_count = static_cast<int>(Input(operands, kThresholds).element_count());
  walks.largest_piece = static_cast<Real>(settings.largest_piece);

  const int most_terms = 2 + 2 * walks.threshold_count;
  walks.reciprocals.resize(most_terms + 1);
  for (int k = 1; k <= most_terms; ++k) {
    walks.reciprocals[k] = 1 / static_cast<Real>(k);
  }
  return walks;
}

template <typename Real>
Task<Real> TaskOf(const ffi::RemainingArgs& operands, const ffi::RemainingRets& results, const Settings& settings) {
  Task<Real> task{};
  task.kind = settings.kind;
  if (settings.kind == kPullback) {
    task.cotangents = Reals<Real>(operands, kCotangents);
    task.gradients.down = Output<Real>(results, kByDown);
    task.gradients.up = Output<Real>(results, kByUp);
    task.gradients.price_below = Output<Real>(results, kByPriceBelow);
    task.gradients.price_above = Output<Real>(results, kByPriceAbove);
    return task;
  }
  task.costs = Output<Real>(results, kCosts);
  if (settings.kind == kLowest) {
    task.best_levels = Output<int32_t>(results, kBestLevels);
    task.tie = static_cast<Real>(settings.tie);
  }
  return task;
}

template <typename Real>
ffi::Error Run(ffi::ThreadPool pool, ffi::RemainingArgs operands, ffi::RemainingRets results, Settings settings) {
  // It is shared, because a helper may start only after this call has returned.
  const auto job = std::make_shared<Job<Real>>();
  job->walks = WalksOf<Real>(operands, settings);
  job->task = TaskOf<Real>(operands, results, settings);
  job->register_bytes = std::min(static_cast<int>(settings.register_bytes), WidestRegister());
  job->width = job->register_bytes / sizeof(Real);
  job->lanes = SortedLanes(job->walks, Input(operands, kTops), job->width);
  job->tiles = (static_cast<int64_t>(job->lanes.size()) + job->width - 1) / job->width;

  const int64_t threads = std::min(pool.num_threads(), job->tiles);
  for (int64_t helper = 1; helper < threads; ++helper) {
    pool.Schedule([job] { job->Work(); });
  }
  job->Work();
  std::unique_lock<std::mutex> lock(job->mutex);
  job->finished.wait(lock, [&] { return job->tiles_done == job->tiles; });
  if (job->failed) return {ffi::ErrorCode::kResourceExhausted, "bikejax: no memory for the history of a gradient"};
  return ffi::Error::Success();
}

ffi::Error Dispatch(ffi::ThreadPool pool, ffi::RemainingArgs operands, ffi::RemainingRets results, int64_t kind,
                    int64_t levels, int64_t register_bytes, double largest_piece, double tie) {
  const Settings settings{static_cast<Kind>(kind), levels, register_bytes, largest_piece, tie};
  const bool single = Input(operands, kDown).element_type() == ffi::F32;
  try {
    if (single) return Run<float>(pool, operands, results, settings);
    return Run<double>(pool, operands, results, settings);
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
