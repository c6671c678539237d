// One call of the stencil: what it is given, and the order in which its lanes are solved.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <vector>

namespace bikejax {

// One chain with one top.
struct Lane {
  // Its place in the tops, the prices and the results.
  int64_t index;
  // Its place among the curves that are written.
  int64_t curve;
  // Its place in the rates.
  int64_t chain;
  int top;
  // Within a band of heights, lanes are sorted by this.
  float busyness;
};

// The terms that the series needs for a rate, in a table by the rate's leading bits. It rounds the rate up.
class TermCounts {
 public:
  TermCounts() = default;

  // Past each of the rising thresholds, the series needs two more terms.
  template <typename Real>
  TermCounts(const Real* thresholds, int64_t count) : most_(2 + 2 * static_cast<int>(count)) {
    int passed = 0;
    for (int entry = 0; entry < kEntries; ++entry) {
      const uint32_t bits = static_cast<uint32_t>(kFirstEntry + entry + 1) << kDroppedBits;
      float largest;
      std::memcpy(&largest, &bits, sizeof largest);
      while (passed < count && largest > thresholds[passed]) ++passed;
      terms_[entry] = static_cast<int16_t>(2 + 2 * passed);
    }
  }

  int At(float rate) const {
    int32_t bits;
    std::memcpy(&bits, &rate, sizeof bits);
    return terms_[std::clamp((bits >> kDroppedBits) - kFirstEntry, 0, kEntries - 1)];
  }

  int Most() const { return most_; }

 private:
  // That leaves a float's exponent and five bits more. The table runs from 2^-24 to 2^8.
  static constexpr int kDroppedBits = 18;
  static constexpr int kFirstEntry = (127 - 24) * 32;
  static constexpr int kEntries = 32 * 32;

  std::array<int16_t, kEntries> terms_{};
  int most_ = 0;
};

// An operand or a result. It has `width` numbers for each chain.
struct Array {
  void* data;
  int64_t width;
  int64_t axes;
};

template <typename Real>
struct Call {
  int64_t kind;
  const Real* down;
  const Real* up;
  int64_t intervals;
  int64_t levels;
  // The room for curves in each column, if the result goes by column and then by chain. Otherwise 0.
  int64_t curves_a_column;
  // The kind's own operands, and its results.
  std::vector<Array> operands;
  std::vector<Array> results;
  // The operands for charges, as in call.py. There are none if the prices are the same in every interval.
  std::vector<Array> charges;

  TermCounts term_counts;
  // Entry k is 1 / k.
  std::vector<Real> reciprocals;
  // The largest rate that is summed in one piece.
  Real largest_piece;
  // Costs that differ by no more than this are equal.
  Real tie;
  // What a curve holds past its top.
  Real past_top;
  // The longest queues, below level 0 and above the top.
  int below;
  int above;

  const Real* In(int place) const { return static_cast<const Real*>(operands[place].data); }
  Real* Out(int place) const { return static_cast<Real*>(results[place].data); }
};

// In several parts, so that no addition waits for the one before it.
template <typename Real>
Real Sum(const Real* values, int64_t size) {
  constexpr int kParts = 8;
  std::array<Real, kParts> parts{};
  int64_t done = 0;
  for (; done + kParts <= size; done += kParts) {
#pragma GCC unroll 8
    for (int part = 0; part < kParts; ++part) parts[part] += values[done + part];
  }
  return std::accumulate(values + done, values + size, std::accumulate(parts.begin(), parts.end(), Real{}));
}

// The whole part is the chain's class by volume, and the fraction is the share of it in the first half of the day.
template <typename Real>
float Busyness(const Call<Real>& call, int64_t chain) {
  // As in tiling.py: lanes are alike if they are in one class by volume, of so many to each doubling.
  constexpr int kClassesInDoubling = 4;
  // A larger volume can only come from bad input. Such a lane gets no place of its own in the order.
  constexpr double kLargestVolume = 1e12;

  const Real* down = call.down + chain * call.intervals;
  const Real* up = call.up + chain * call.intervals;
  const int64_t half = call.intervals / 2;
  const int64_t rest = call.intervals - half;
  const Real early = 1 + Sum(down, half) + Sum(up, half);
  const Real late = Sum(down + half, rest) + Sum(up + half, rest);
  const Real volume = early + late;
  // A NaN here would break the sort.
  const bool is_sane = early >= 1 && late >= 0 && volume < kLargestVolume;
  if (!is_sane) return 0;
  const Real volume_class = std::floor(kClassesInDoubling * std::log2(volume));
  return static_cast<float>(volume_class + early / volume);
}

// Where the band that begins at `first` ends, in lanes that are sorted tallest first. A band is as narrow as it can be
// and still have enough tiles to sort. It ends where a tile does.
inline int64_t EndOfBand(const std::vector<Lane>& lanes, int64_t first, int64_t width) {
  // A band of heights needs about this many tiles for sorting by rates to pay.
  constexpr int kTilesInBand = 12;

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
std::vector<Lane> SortedLanes(const Call<Real>& call, const int32_t* tops, int64_t chains, int64_t columns,
                              int64_t width) {
  const int highest_top = static_cast<int>(call.levels) - 1;
  std::vector<Lane> lanes;
  lanes.reserve(chains * columns);
  for (int64_t chain = 0; chain < chains; ++chain) {
    const float busyness = Busyness(call, chain);
    for (int64_t column = 0; column < columns; ++column) {
      const int64_t index = chain * columns + column;
      const int64_t curve = call.curves_a_column ? column * call.curves_a_column + chain : index;
      lanes.push_back({index, curve, chain, std::clamp<int>(tops[index], 0, highest_top), busyness});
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

// One thread's buffers, which each tile takes in the same order. They are aligned here, since code for a narrower
// instruction set would not know to.
class Scratch {
 public:
  size_t Taken() const { return taken_; }

  // All buffers but the first so many are free again.
  void Reuse(size_t kept = 0) { taken_ = kept; }

  void* Take(size_t bytes) {
    if (taken_ == buffers_.size()) buffers_.emplace_back();
    std::vector<Line>& lines = buffers_[taken_++];
    if (lines.size() * sizeof(Line) < bytes) lines = std::vector<Line>(bytes / sizeof(Line) + 1);
    return lines.data();
  }

 private:
  static constexpr int kWidestRegister = 64;
  struct alignas(kWidestRegister) Line {
    unsigned char bytes[kWidestRegister];
  };
  std::vector<std::vector<Line>> buffers_;
  size_t taken_ = 0;
};

}  // namespace bikejax
