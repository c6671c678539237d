// A tile: one vector register of lanes, and their rates through the whole horizon.
//
// The index x runs over the levels, which are the rows, i over the lanes, and t over the intervals. A V holds one
// number a lane.

template <typename Real>
class Tile {
 public:
  typedef Real V __attribute__((vector_size(kBytes)));
  static constexpr int kLanes = kBytes / sizeof(Real);
  static constexpr bool kIsSingle = sizeof(Real) < sizeof(double);

  // An interval is cut into `pieces` equal parts with these rates, each summed to an even number of `terms`.
  struct Series {
    V down;
    V up;
    int pieces;
    int terms;
  };

  Tile(const Call<Real>& call, const Lane* lanes, int count, Scratch& scratch)
      : call(call), lanes(lanes), count(count), scratch_(scratch) {
    series = Take<Series>(call.intervals);
    for (int i = 0; i < kLanes; ++i) {
      const Lane& lane = LaneAt(i);
      const Real* down = call.down + lane.chain * call.intervals;
      const Real* up = call.up + lane.chain * call.intervals;
      for (int64_t t = 0; t < call.intervals; ++t) {
        series[t].down[i] = down[t];
        series[t].up[i] = up[t];
      }
      top[i] = static_cast<Real>(lane.top);
      lowest_top = std::min(lowest_top, lane.top);
      rows = std::max(rows, lane.top + 1);
    }
    for (int64_t t = 0; t < call.intervals; ++t) Cut(series[t]);
  }

  BIKEJAX_INLINE static V Splat(int value) { return V{} + static_cast<Real>(value); }

  BIKEJAX_INLINE static Real Largest(V values) {
    Real largest = 0;
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; ++i) largest = values[i] > largest ? values[i] : largest;
    return largest;
  }

  template <typename Item = V>
  Item* Take(int64_t size) const {
    return static_cast<Item*>(scratch_.Take(size * sizeof(Item)));
  }

  V* Zeros(int64_t size) const {
    V* zeros = Take(size);
    std::fill(zeros, zeros + size, V{});
    return zeros;
  }

  // Spare places repeat the last lane, which needs no more rows or terms than the tile has already.
  const Lane& LaneAt(int i) const { return lanes[std::min(i, count - 1)]; }

  // One entry of each lane's own `width`.
  V Read(const Real* values, int64_t width = 1, int64_t entry = 0) const {
    V read{};
    for (int i = 0; i < kLanes; ++i) read[i] = values[LaneAt(i).index * width + entry];
    return read;
  }

  void Write(V written, Real* values, int64_t width = 1, int64_t entry = 0) const {
    for (int i = 0; i < count; ++i) values[lanes[i].index * width + entry] = written[i];
  }

  // Each lane's own curve, with zeros past its top.
  void ReadCurve(const Real* values, V* v) const { ReadCurve(values, call.levels, v); }

  void ReadCurve(const Real* values, int64_t levels, V* v) const {
    for (int x = 0; x < rows; ++x) v[x] = static_cast<Real>(x) <= top ? Read(values, levels, x) : V{};
  }

  // Writes v + floor as one of each lane's own `curves`.
  void WriteCurve(const V* v, V floor, Real* values, int64_t curves = 1, int64_t which = 0) const {
    for (int i = 0; i < count; ++i) {
      Real* curve = values + (lanes[i].curve * curves + which) * call.levels;
      const int last = lanes[i].top;
      for (int x = 0; x <= last; ++x) curve[x] = v[x][i] + floor[i];
      Fill(curve + last + 1, call.levels - last - 1, call.past_top);
    }
  }

  // Each lane's lowest value, up to its own top.
  V Least(const V* v) const {
    V least = v[0];
    for (int x = 1; x < rows; ++x) {
      const V real = static_cast<Real>(x) <= top ? v[x] : least;
      least = real < least ? real : least;
    }
    return least;
  }

  const Call<Real>& call;
  const Lane* const lanes;
  const int count;
  V top{};
  // The rows below the lowest top need no test for a refused step up.
  int lowest_top = INT32_MAX;
  int rows = 1;
  Series* series;

 private:
  // Far above any rate that bikejax accepts. It keeps the loops finite whatever comes in.
  static constexpr Real kFastest = 1e7;

  void Cut(Series& interval) const {
    Real fastest = std::min(Largest(interval.down + interval.up), kFastest);
    interval.pieces = 1;
    if (fastest >= call.largest_piece) {
      interval.pieces += static_cast<int>(fastest / call.largest_piece);
      const Real share = 1 / static_cast<Real>(interval.pieces);
      interval.down *= share;
      interval.up *= share;
      fastest *= share;
    }
    interval.terms = call.term_counts.At(static_cast<float>(fastest));
  }

  static void Fill(Real* values, int64_t size, Real value) {
    const V whole = V{} + value;
    int64_t done = 0;
    for (; done + kLanes <= size; done += kLanes) std::memcpy(values + done, &whole, sizeof whole);
    for (; done < size; ++done) values[done] = value;
  }

  Scratch& scratch_;
};
