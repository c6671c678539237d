// A tile: one vector register of lanes, and their rates through the whole horizon.
//
// The index x runs over the levels, which are the rows, i over the lanes, and t over the intervals. A V holds one
// number a lane.

template <typename Real>
class Tile {
 public:
  using V = typename Vectors<Real>::V;
  static constexpr int kLanes = Vectors<Real>::kLanes;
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
    ReadByInterval(call.down, [&](int64_t t, V rate) BIKEJAX_INLINE_LAMBDA { series[t].down = rate; });
    ReadByInterval(call.up, [&](int64_t t, V rate) BIKEJAX_INLINE_LAMBDA { series[t].up = rate; });
    for (int i = 0; i < kLanes; ++i) {
      const Lane& lane = LaneAt(i);
      top[i] = static_cast<Real>(lane.top);
      lowest_top = std::min(lowest_top, lane.top);
      rows = std::max(rows, lane.top + 1);
    }
    for (int64_t t = 0; t < call.intervals; ++t) Cut(series[t]);
  }

  BIKEJAX_INLINE static V Splat(int value) { return V{} + static_cast<Real>(value); }

  // The same chains, all with that top. No curve can be written from it.
  Tile WithTop(int height) const {
    Tile other = *this;
    other.top = Splat(height);
    other.lowest_top = height;
    other.rows = height + 1;
    return other;
  }

  // Runs `work`, and then frees the buffers that it took.
  template <typename Work>
  void Briefly(Work work) const {
    const size_t taken = scratch_.Taken();
    work();
    scratch_.Reuse(taken);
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

  // Gives `use(t, values)` for an operand that is by chain and interval, like the rates.
  template <typename Use>
  BIKEJAX_INLINE void ReadByInterval(const Real* values, Use use) const {
    const Real* starts[kLanes];
    for (int i = 0; i < kLanes; ++i) starts[i] = values + LaneAt(i).chain * call.intervals;
    Vectors<Real>::Gather(starts, call.intervals, use);
  }

  // Writes all of each lane's own entries, of which it has so many.
  void WriteRun(const V* run, int64_t size, Real* values) const {
    Real* starts[kLanes] = {};
    int64_t sizes[kLanes] = {};
    for (int i = 0; i < count; ++i) {
      starts[i] = values + lanes[i].index * size;
      sizes[i] = size;
    }
    Vectors<Real>::Scatter([&](int64_t entry) BIKEJAX_INLINE_LAMBDA { return run[entry]; }, size, starts, sizes);
  }

  // Each lane's own curve, with zeros past its top.
  void ReadCurve(const Real* values, V* v) const { ReadCurve(values, call.levels, v); }

  void ReadCurve(const Real* values, int64_t levels, V* v) const {
    const Real* starts[kLanes];
    for (int i = 0; i < kLanes; ++i) starts[i] = values + LaneAt(i).index * levels;
    const auto keep = [&](int64_t x, V row) BIKEJAX_INLINE_LAMBDA { v[x] = static_cast<Real>(x) <= top ? row : V{}; };
    Vectors<Real>::Gather(starts, rows, keep);
  }

  // Writes v + floor as one of each lane's own `curves`.
  void WriteCurve(const V* v, V floor, Real* values, int64_t curves = 1, int64_t which = 0) const {
    Real* starts[kLanes] = {};
    int64_t sizes[kLanes] = {};
    for (int i = 0; i < count; ++i) {
      starts[i] = values + (lanes[i].curve * curves + which) * call.levels;
      sizes[i] = call.levels;
    }
    Vectors<Real>::Scatter([&](int64_t x) BIKEJAX_INLINE_LAMBDA { return v[x] + floor; }, rows, starts, sizes);
    for (int i = 0; i < count; ++i) Fill(starts[i] + lanes[i].top + 1, call.levels - lanes[i].top - 1, call.past_top);
  }

  // Each lane's lowest value, up to its own top.
  V Least(const V* v) const {
    V least = v[0];
    for (int x = 1; x <= lowest_top; ++x) least = v[x] < least ? v[x] : least;
    for (int x = lowest_top + 1; x < rows; ++x) {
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
    Real fastest = std::min(Vectors<Real>::Largest(interval.down + interval.up), kFastest);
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
    if (size < kLanes) {
      std::fill_n(values, size, value);
      return;
    }
    for (int64_t done = 0; done + kLanes < size; done += kLanes) std::memcpy(values + done, &whole, sizeof whole);
    std::memcpy(values + size - kLanes, &whole, sizeof whole);
  }

  Scratch& scratch_;
};
