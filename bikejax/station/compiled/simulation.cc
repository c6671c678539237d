// Simulated days of stations at which nobody waits. simulation.py is their definition, and draws other numbers.
//
// Only the order of the users matters, so each interval draws their number and then each one's side. The runs of a
// station go side by side in vector registers. This shares no code with the stencil, so it can check it.

#include <cmath>
#include <vector>

#include "../../compiled/sharing.h"

namespace ffi = xla::ffi;

namespace bikejax {
namespace {

// Every CPU has registers of this size.
constexpr int kBytes = 16;
constexpr int kLanes = kBytes / sizeof(int32_t);
typedef int32_t Whole __attribute__((vector_size(kBytes)));
typedef uint32_t Bits __attribute__((vector_size(kBytes)));

// An interval is cut into pieces that expect at most this many users, which keeps the chance of none in range.
constexpr double kLargestPiece = 256;
// Far above any rate that bikejax accepts. It keeps the loops finite whatever comes in.
constexpr double kFastest = 1e7;
// The values that a draw can have.
constexpr double kDraws = 1u << 31;
// The runs that go through an interval together, so that its table is made once for many.
constexpr int64_t kRunsABatch = 1024;

// The generator xoshiro128+ of Blackman and Vigna, with a stream in each lane. Each is seeded by SplitMix64.
class Random {
 public:
  explicit Random(uint64_t& seed) {
    for (Bits& word : state_) {
      for (int i = 0; i < kLanes; ++i) word[i] = static_cast<uint32_t>(SplitMix(seed) >> 32);
    }
  }

  // Uniform, from 0 up to kDraws.
  Whole Next() {
    const Bits sum = state_[0] + state_[3];
    const Bits shifted = state_[1] << 9;
    state_[2] ^= state_[0];
    state_[3] ^= state_[1];
    state_[1] ^= state_[2];
    state_[0] ^= state_[3];
    state_[2] ^= shifted;
    state_[3] = state_[3] << 11 | state_[3] >> 21;
    return reinterpret_cast<Whole>(sum >> 1);
  }

 private:
  static uint64_t SplitMix(uint64_t& seed) {
    uint64_t mixed = seed += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
  }

  Bits state_[4];
};

// A draw up to this has that chance.
int32_t LastDrawFor(double chance) {
  const int64_t draws = static_cast<int64_t>(std::min(chance, 1.0) * kDraws + 0.5);
  return static_cast<int32_t>(draws - 1);
}

// A comparison of vectors gives -1 where it holds.
struct Path {
  Whole stock;
  Whole lost_rentals;
  Whole lost_returns;

  void Meet(Whole change, int32_t capacity) {
    stock += change;
    const Whole no_bike = stock < 0;
    const Whole no_dock = stock > capacity;
    stock += no_dock - no_bike;
    lost_rentals -= no_bike;
    lost_returns -= no_dock;
  }
};

// A register of runs, each from an empty and from a full station.
struct Runs {
  Random random;
  Path from_empty;
  Path from_full;
};

// The users of one piece of an interval.
class Piece {
 public:
  void Expect(double rate, double share_of_rentals) {
    rents_ = LastDrawFor(share_of_rentals);
    at_most_.clear();
    double chance = std::exp(-rate);
    double so_far = chance;
    while (so_far < 1 - 0.5 / kDraws) {
      at_most_.push_back(LastDrawFor(so_far));
      chance *= rate / at_most_.size();
      so_far += chance;
    }
    at_most_.push_back(INT32_MAX);
  }

  void Play(Runs& played, int32_t capacity) const {
    Runs runs = played;
    const Whole count = runs.random.Next();
    int32_t most = 0;
    for (int i = 0; i < kLanes; ++i) most = std::max(most, count[i]);
    for (const int32_t* at_most = at_most_.data(); most > *at_most; ++at_most) {
      const Whole comes = count > *at_most;
      const Whole rents = runs.random.Next() <= rents_;
      const Whole change = comes & (rents | 1);
      runs.from_empty.Meet(change, capacity);
      runs.from_full.Meet(change, capacity);
    }
    played = runs;
  }

 private:
  // Entry n is the last draw that brings at most n users.
  std::vector<int32_t> at_most_;
  int32_t rents_ = 0;
};

// Sums over the runs from one stock. The first run's losses are taken off, so that squaring loses no digits.
struct Sums {
  double first_rentals;
  double first_returns;
  double rentals;
  double returns;
  double rentals_squared;
  double returns_squared;
  double product;
};

// In the order of `Moments` in runs.py.
enum Moment { kRentals, kReturns, kRentalsVariance, kReturnsVariance, kCovariance, kMoments };

class Station {
 public:
  template <typename Real>
  void Simulate(const Real* rentals, const Real* returns, int64_t intervals, int32_t capacity, uint64_t seed,
                int64_t replications) {
    capacity_ = capacity;
    sums_.assign(capacity + 1, Sums{});
    for (int64_t done = 0; done < replications; done += kRunsABatch) {
      const int64_t count = std::min(kRunsABatch, replications - done);
      runs_.clear();
      for (int64_t run = 0; run < count; run += kLanes) {
        const Path from_full{Whole{} + capacity, Whole{}, Whole{}};
        runs_.push_back({Random(seed), Path{}, from_full});
      }
      for (int64_t t = 0; t < intervals; ++t) PlayInterval(rentals[t], returns[t]);
      for (int64_t run = 0; run < count; ++run) Add(runs_[run / kLanes], run % kLanes, done + run == 0);
    }
  }

  template <typename Real>
  void Write(Real* moments, int64_t stocks, int64_t replications) const {
    std::fill(moments, moments + kMoments * stocks, Real{0});
    for (int32_t stock = 0; stock <= capacity_; ++stock) {
      const Sums& sums = sums_[stock];
      const double rentals = sums.rentals / replications;
      const double returns = sums.returns / replications;
      moments[kRentals * stocks + stock] = sums.first_rentals + rentals;
      moments[kReturns * stocks + stock] = sums.first_returns + returns;
      moments[kRentalsVariance * stocks + stock] = sums.rentals_squared / replications - rentals * rentals;
      moments[kReturnsVariance * stocks + stock] = sums.returns_squared / replications - returns * returns;
      moments[kCovariance * stocks + stock] = sums.product / replications - rentals * returns;
    }
  }

 private:
  void PlayInterval(double rentals, double returns) {
    const double rate = rentals + returns;
    const bool has_users = rentals >= 0 && returns >= 0 && rate > 0 && rate < kFastest;
    if (!has_users) return;
    const int pieces = 1 + static_cast<int>(rate / kLargestPiece);
    piece_.Expect(rate / pieces, rentals / rate);
    for (int piece = 0; piece < pieces; ++piece) {
      for (Runs& runs : runs_) piece_.Play(runs, capacity_);
    }
  }

  // Paths from different stocks only ever merge, so those from both ends give them all.
  void Add(const Runs& runs, int lane, bool is_first) {
    const Path& empty = runs.from_empty;
    const Path& full = runs.from_full;
    for (int32_t stock = 0; stock <= capacity_; ++stock) {
      double rentals = std::max(full.lost_rentals[lane], empty.lost_rentals[lane] - stock);
      double returns = std::max(empty.lost_returns[lane], full.lost_returns[lane] - (capacity_ - stock));
      Sums& sums = sums_[stock];
      if (is_first) sums = {rentals, returns, 0, 0, 0, 0, 0};
      rentals -= sums.first_rentals;
      returns -= sums.first_returns;
      sums.rentals += rentals;
      sums.returns += returns;
      sums.rentals_squared += rentals * rentals;
      sums.returns_squared += returns * returns;
      sums.product += rentals * returns;
    }
  }

  int32_t capacity_ = 0;
  Piece piece_;
  std::vector<Runs> runs_;
  std::vector<Sums> sums_;
};

template <typename Real>
ffi::Error Run(ffi::ThreadPool pool, ffi::AnyBuffer rentals, ffi::AnyBuffer returns, const int32_t* capacity,
               const uint32_t* seeds, ffi::AnyBuffer moments, int64_t replications) {
  const int64_t intervals = rentals.dimensions()[1];
  const int64_t stocks = moments.dimensions()[2];
  return ShareOut(pool, rentals.dimensions()[0], [&](Items& stations) {
    Station station;
    for (int64_t row; stations.Take(row);) {
      const uint64_t seed = uint64_t{seeds[2 * row]} << 32 | seeds[2 * row + 1];
      const int32_t docks = std::clamp<int32_t>(capacity[row], 0, stocks - 1);
      const Real* own_rentals = rentals.typed_data<Real>() + row * intervals;
      const Real* own_returns = returns.typed_data<Real>() + row * intervals;
      station.Simulate(own_rentals, own_returns, intervals, docks, seed, replications);
      station.Write(moments.typed_data<Real>() + row * kMoments * stocks, stocks, replications);
    }
  });
}

ffi::Error Dispatch(ffi::ThreadPool pool, ffi::AnyBuffer rentals, ffi::AnyBuffer returns,
                    ffi::Buffer<ffi::S32> capacity, ffi::Buffer<ffi::U32> seeds, ffi::Result<ffi::AnyBuffer> moments,
                    int64_t replications) {
  const auto run = rentals.element_type() == ffi::F32 ? Run<float> : Run<double>;
  return run(pool, rentals, returns, capacity.typed_data(), seeds.typed_data(), *moments, replications);
}

}  // namespace
}  // namespace bikejax

XLA_FFI_DEFINE_HANDLER_SYMBOL(bikejax_simulation, bikejax::Dispatch,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .Arg<ffi::AnyBuffer>()
                                  .Arg<ffi::AnyBuffer>()
                                  .Arg<ffi::Buffer<ffi::S32>>()
                                  .Arg<ffi::Buffer<ffi::U32>>()
                                  .Ret<ffi::AnyBuffer>()
                                  .Attr<int64_t>("replications"));
