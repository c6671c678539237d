// The series of uniformization.py for one tile: a vector register of walks, through the whole horizon.
//
// stencil.cc includes this once for each instruction set, in a namespace that defines kBytes, the size of a register.
//
// The letters are those of uniformization.py: a term is w = v + (A w + s * cost) / k, with s = 1 + L s / k. The index x
// runs over the levels, which are the rows, i over the lanes, and t over the intervals. A V holds one number a lane.

template <typename Real>
class Tile {
 public:
  static constexpr int kLanes = kBytes / sizeof(Real);

  // Spare places repeat the last lane, which needs no more rows or terms than the tile has already.
  Tile(const Walks<Real>& walks, const Lane* lanes, int count, Scratch& scratch)
      : walks_(walks), lanes_(lanes), count_(count), scratch_(scratch) {
    down_ = Take(kDownRates, walks.intervals);
    up_ = Take(kUpRates, walks.intervals);
    for (int i = 0; i < kLanes; ++i) {
      const Lane& lane = lanes[std::min(i, count - 1)];
      const Real* down = walks.down + lane.chain * walks.intervals;
      const Real* up = walks.up + lane.chain * walks.intervals;
      for (int64_t t = 0; t < walks.intervals; ++t) {
        down_[t][i] = down[t];
        up_[t][i] = up[t];
      }
      top_[i] = static_cast<Real>(lane.top);
      price_below_[i] = walks.price_below[lane.index];
      price_above_[i] = walks.price_above[lane.index];
      lowest_top_ = std::min(lowest_top_, lane.top);
      rows_ = std::max(rows_, lane.top + 1);
    }
    work_ = Take(kWork, rows_ + 1);
    work_[rows_] = V{};
  }

  // The cost from each level, into curves[lane][level], with zeros past each top.
  void Curves(Real* curves) {
    const V* v = CostFromStart(nullptr);
    for (int i = 0; i < count_; ++i) {
      Real* curve = curves + lanes_[i].index * walks_.levels;
      for (int x = 0; x <= lanes_[i].top; ++x) curve[x] = v[x][i] + floor_[i];
      std::fill(curve + lanes_[i].top + 1, curve + walks_.levels, Real{0});
    }
  }

  // Of the levels within `tie` of the lowest cost, the nearest to the middle, the lower of two, and its cost.
  void Lowest(Real tie, Real* costs, int32_t* levels) {
    const V* v = CostFromStart(nullptr);
    const V enough = Least(v) + floor_ + tie;
    V best_cost = v[0] + floor_;
    V best_level = Splat(-1);
    // Distances are doubled, to stay whole. Every level past a lane's top is farther than this.
    V best_distance = top_ + 1;
    for (int x = 0; x < rows_; ++x) {
      const V level = Splat(x);
      const V cost = v[x] + floor_;
      const V from_middle = 2 * level - top_;
      const V distance = from_middle < 0 ? -from_middle : from_middle;
      const V distance_if_tied = cost <= enough ? distance : best_distance;
      best_cost = distance_if_tied < best_distance ? cost : best_cost;
      best_level = distance_if_tied < best_distance ? level : best_level;
      best_distance = distance_if_tied < best_distance ? distance_if_tied : best_distance;
    }
    for (int i = 0; i < count_; ++i) {
      costs[lanes_[i].index] = best_cost[i];
      levels[lanes_[i].index] = static_cast<int32_t>(best_level[i]);
    }
  }

  // The reverse pass. The cost-to-go is kept for each interval, and the terms are computed again.
  void Pullback(const Real* cotangents, const Gradients<Real>& gradients) {
    const int64_t stride = rows_ + 1;
    V* history = Take(kHistory, walks_.intervals * stride);
    CostFromStart(history);
    V* p = Take(kAdjoint, 2 * stride);
    V* z = p + stride;
    std::fill(p, p + 2 * stride, V{});
    for (int i = 0; i < count_; ++i) {
      const Real* cotangent = cotangents + lanes_[i].index * walks_.levels;
      for (int x = 0; x <= lanes_[i].top; ++x) p[x][i] = cotangent[x];
    }
    Slopes slopes{};
    for (int64_t t = 0; t < walks_.intervals; ++t) {
      const Series series = SeriesOf(t);
      const V* starts = StartsOfPieces(series, history + t * stride);
      slopes.down = V{};
      slopes.up = V{};
      for (int piece = series.pieces - 1; piece >= 0; --piece) {
        Reverse(series, starts + piece * stride, p, z, slopes);
      }
      for (int i = 0; i < count_; ++i) {
        gradients.down[lanes_[i].index * walks_.intervals + t] = slopes.down[i];
        gradients.up[lanes_[i].index * walks_.intervals + t] = slopes.up[i];
      }
    }
    for (int i = 0; i < count_; ++i) {
      gradients.price_below[lanes_[i].index] = slopes.price_below[i];
      gradients.price_above[lanes_[i].index] = slopes.price_above[i];
    }
  }

 private:
  typedef Real V __attribute__((vector_size(kBytes)));

  // An interval is cut into `pieces` equal parts with these rates, each summed to an even number of `terms`.
  struct Series {
    V down;
    V up;
    int pieces;
    int terms;
  };
  // The weights of one term, and the cost of a refused step at each end, scaled as the term is.
  struct Term {
    V down;
    V up;
    V below;
    V above;
  };
  struct Slopes {
    V down;
    V up;
    V price_below;
    V price_above;
  };

  BIKEJAX_INLINE static V Splat(int value) { return V{} + static_cast<Real>(value); }

  V* Take(Buffer buffer, int64_t size) { return static_cast<V*>(scratch_.Get(buffer, size * sizeof(V))); }

  Series SeriesOf(int64_t t) const {
    const V rate = down_[t] + up_[t];
    Real fastest = 0;
    for (int i = 0; i < kLanes; ++i) fastest = rate[i] > fastest ? rate[i] : fastest;
    fastest = std::min(fastest, static_cast<Real>(kFastest));

    Series series{down_[t], up_[t], /*pieces=*/1, /*terms=*/2};
    if (fastest >= walks_.largest_piece) {
      series.pieces += static_cast<int>(fastest / walks_.largest_piece);
      const Real share = 1 / static_cast<Real>(series.pieces);
      series.down *= share;
      series.up *= share;
      fastest *= share;
    }
    for (int passed = 0; passed < walks_.threshold_count && fastest > walks_.thresholds[passed]; ++passed) {
      series.terms += 2;
    }
    return series;
  }

  BIKEJAX_INLINE Term TermOf(const Series& series, int k, V s) const {
    const Real h = walks_.reciprocals[k];
    return {series.down * h, series.up * h, s * price_below_, s * price_above_};
  }

  // Term k, which also takes s on to the next.
  BIKEJAX_INLINE Term Next(const Series& series, int k, V& s) const {
    const Term term = TermOf(series, k, s);
    s = 1 + (term.down + term.up) * s;
    return term;
  }

  // Each lane's lowest value, up to its own top.
  V Least(const V* v) const {
    V least = v[0];
    for (int x = 1; x < rows_; ++x) {
      const V real = static_cast<Real>(x) <= top_ ? v[x] : least;
      least = real < least ? real : least;
    }
    return least;
  }

  // What a step up from `level` leads to. Only the rows from the lowest top on need the test.
  template <bool kNearTop>
  BIKEJAX_INLINE static V Upper(const Term& term, V level, V top, V here, V next) {
    if constexpr (kNearTop) return level < top ? next : here + term.above;
    return next;
  }

  // Two terms in one sweep, the second a row behind the first. w is what the first reads, and u what it gives.
  // Each has two rows in registers. They take turns as the lower one, so that nothing is ever copied.
  template <bool kScaled>
  struct Sweep {
    const Term first;
    const Term second;
    const V scale;
    const V top;
    const V* v;
    const V* w;
    V* out;
    V v_rows[2];
    V w_rows[2];
    V u_rows[2];
    V level;

    // The first term at row x, and the second at the row below.
    template <bool kNearTop, int kLower>
    BIKEJAX_INLINE void Row(int x) {
      constexpr int kHere = 1 - kLower;
      const V w_above = w[x + 1];
      const V level_below = level;
      if constexpr (kNearTop) level += 1;
      v_rows[kHere] = v[x];

      const V w_upper = Upper<kNearTop>(first, level, top, w_rows[kHere], w_above);
      const V u_above = v_rows[kHere] + first.down * w_rows[kLower] + first.up * w_upper;
      const V u_upper = Upper<kNearTop>(second, level_below, top, u_rows[kHere], u_above);
      const V sum = v_rows[kLower] + second.down * u_rows[kLower] + second.up * u_upper;
      out[x - 1] = kScaled ? sum * scale : sum;

      w_rows[kLower] = w_above;
      u_rows[kLower] = u_above;
    }
  };

  // `out` may be `w` or `v`.
  template <bool kScaled>
  BIKEJAX_INLINE void TwoTerms(const Term& first, const Term& second, V scale, const V* v, const V* w, V* out) const {
    const V u = v[0] + first.down * (w[0] + first.below) + first.up * Upper<true>(first, V{}, top_, w[0], w[1]);
    Sweep<kScaled> sweep{first, second, scale, top_, v, w, out, {v[0]}, {w[0], w[1]}, {u + second.below, u}, V{}};
    const int rows = rows_;
    const int lowest_top = lowest_top_;
    int x = 1;
    for (; x + 1 < lowest_top; x += 2) {
      sweep.template Row<false, 0>(x);
      sweep.template Row<false, 1>(x + 1);
    }
    sweep.level += static_cast<Real>(x - 1);
    for (; x + 1 < rows; x += 2) {
      sweep.template Row<true, 0>(x);
      sweep.template Row<true, 1>(x + 1);
    }
    const bool one_row_left = x < rows;
    if (one_row_left) sweep.template Row<true, 0>(x);

    // The second term at the last row. The indices are constants, so that the rows stay in registers.
    const V v_top = one_row_left ? sweep.v_rows[1] : sweep.v_rows[0];
    const V u_below = one_row_left ? sweep.u_rows[1] : sweep.u_rows[0];
    const V u_top = one_row_left ? sweep.u_rows[0] : sweep.u_rows[1];
    const V sum = v_top + second.down * u_below + second.up * (u_top + second.above);
    out[rows - 1] = kScaled ? sum * scale : sum;
  }

  // Takes v back over one piece, in place.
  void Piece(const Series& series, V* v) {
    V s = Splat(1);
    const V* w = v;
    for (int k = series.terms; k > 0; k -= 2) {
      const Term first = Next(series, k, s);
      const Term second = Next(series, k - 1, s);
      if (k > 2) {
        TwoTerms<false>(first, second, s, v, w, work_);
      } else {
        TwoTerms<true>(first, second, 1 / s, v, w, v);
      }
      w = work_;
    }
    // In float32 a growing total would swamp each increment. Constants pass through unchanged, so they are set aside.
    if constexpr (sizeof(Real) < sizeof(double)) {
      const V least = Least(v);
      for (int x = 0; x < rows_; ++x) v[x] -= least;
      gained_ += least;
    }
  }

  // The cost of the horizon from each level, less floor_. `history` gets the cost-to-go at the end of each interval.
  const V* CostFromStart(V* history) {
    const int64_t stride = rows_ + 1;
    V* v = Take(kCost, stride);
    std::fill(v, v + stride, V{});
    for (int64_t t = walks_.intervals - 1; t >= 0; --t) {
      if (history) std::copy(v, v + stride, history + t * stride);
      const Series series = SeriesOf(t);
      for (int piece = 0; piece < series.pieces; ++piece) Piece(series, v);
      floor_ += gained_;
      gained_ = V{};
    }
    return v;
  }

  // The cost-to-go that each piece of an interval starts from, one after the other. The first is `at_end`.
  const V* StartsOfPieces(const Series& series, const V* at_end) {
    if (series.pieces == 1) return at_end;
    const int64_t stride = rows_ + 1;
    V* starts = Take(kPieces, series.pieces * stride);
    std::copy(at_end, at_end + stride, starts);
    for (int piece = 1; piece < series.pieces; ++piece) {
      V* start = starts + piece * stride;
      std::copy(start - stride, start, start);
      Piece(series, start);
    }
    return starts;
  }

  // For Reverse, which needs every term.
  void OneTerm(const Term term, const V* v, const V* w, V* out) const {
    const int rows = rows_;
    const int lowest_top = lowest_top_;
    const V top = top_;
    V below = w[0] + term.below;
    V here = w[0];
    int x = 0;
    for (; x + 1 < lowest_top; x += 2) {
      const V above = w[x + 1];
      const V next = w[x + 2];
      out[x] = v[x] + term.down * below + term.up * above;
      out[x + 1] = v[x + 1] + term.down * here + term.up * next;
      below = above;
      here = next;
    }
    for (V level = Splat(x); x < rows; ++x, level += 1) {
      const V above = w[x + 1];
      out[x] = v[x] + term.down * below + term.up * Upper<true>(term, level, top, here, above);
      below = here;
      here = above;
    }
    out[rows] = V{};
  }

  // Over the rows of one term: the adjoint times what a step down leads to, the same for a step up, and the adjoint
  // at each end.
  struct RowSums {
    V by_down;
    V by_up;
    V at_bottom;
    V at_top;
  };

  // Takes z, the adjoint of a term's result, back to that of w, which the term read. It is also added to p.
  BIKEJAX_INLINE RowSums ReverseTerm(const Term& term, const V* w, V* p, V* z) const {
    const int rows = rows_;
    const int lowest_top = lowest_top_;
    const V top = top_;
    const V at_bottom = z[0];
    // Two sums of each, so that an addition does not wait for the one before.
    V by_down[2] = {};
    V by_up[2] = {};
    V at_top{};
    V z_here = at_bottom;
    V arriving = term.down * at_bottom;
    V w_below = w[0] + term.below;
    V w_here = w[0];
    int x = 0;
    for (; x + 1 < lowest_top; x += 2) {
#pragma GCC unroll 2
      for (int j = 0; j < 2; ++j) {
        const V w_above = w[x + j + 1];
        const V z_above = z[x + j + 1];
        by_down[j] += z_here * w_below;
        by_up[j] += z_here * w_above;
        const V carried = arriving + term.down * z_above;
        z[x + j] = carried;
        p[x + j] += carried;
        arriving = term.up * z_here;
        w_below = w_here;
        w_here = w_above;
        z_here = z_above;
      }
    }
    for (V level = Splat(x); x < rows; ++x, level += 1) {
      const V w_above = w[x + 1];
      const V z_above = z[x + 1];
      // Nothing is above a lane's top, so whatever does not move up is at it.
      const V rising = level < top ? z_here : V{};
      const V refused = z_here - rising;
      by_down[0] += z_here * w_below;
      by_up[0] += z_here * Upper<true>(term, level, top, w_here, w_above);
      at_top += refused;
      const V carried = arriving + term.down * z_above + term.up * refused;
      z[x] = carried;
      p[x] += carried;
      arriving = term.up * rising;
      w_below = w_here;
      w_here = w_above;
      z_here = z_above;
    }
    return {by_down[0] + by_down[1], by_up[0] + by_up[1], at_bottom, at_top};
  }

  // Carries the adjoint p over the piece that starts from v, and adds to the slopes. z is room for its terms.
  void Reverse(const Series& series, const V* v, V* p, V* z, Slopes& slopes) {
    const int terms = series.terms;
    const int rows = rows_;
    // Block k holds what term k reads, and then its s. Block 0 is the result, before it is divided by s.
    const int place_of_s = rows + 1;
    const int64_t stride = place_of_s + 1;
    V* blocks = Take(kTerms, (terms + 1) * stride);
    std::copy(v, v + rows + 1, blocks + terms * stride);
    V s = Splat(1);
    for (int k = terms; k > 0; --k) {
      V* w = blocks + k * stride;
      w[place_of_s] = s;
      OneTerm(Next(series, k, s), v, w, w - stride);
    }

    // Back through the division by s.
    const V scale = 1 / s;
    V by_s{};
    for (int x = 0; x < rows; ++x) {
      p[x] *= scale;
      z[x] = p[x];
      by_s -= z[x] * blocks[x];
    }
    by_s *= scale;

    for (int k = 1; k <= terms; ++k) {
      const V* w = blocks + k * stride;
      s = w[place_of_s];
      const Term term = TermOf(series, k, s);
      const RowSums sums = ReverseTerm(term, w, p, z);
      const Real h = walks_.reciprocals[k] / static_cast<Real>(series.pieces);
      const V refused_below = term.down * sums.at_bottom;
      const V refused_above = term.up * sums.at_top;
      slopes.down += h * (sums.by_down + by_s * s);
      slopes.up += h * (sums.by_up + by_s * s);
      slopes.price_below += refused_below * s;
      slopes.price_above += refused_above * s;
      by_s = (term.down + term.up) * by_s + refused_below * price_below_ + refused_above * price_above_;
    }
  }

  V top_{};
  V price_below_{};
  V price_above_{};
  // In float32, the constant that is set aside from the cost: up to this interval, and within it.
  V floor_{};
  V gained_{};
  const Walks<Real>& walks_;
  const Lane* lanes_;
  int count_;
  // The rows below the lowest top need no test for a refused step up.
  int lowest_top_ = INT32_MAX;
  int rows_ = 1;
  Scratch& scratch_;
  V* down_;
  V* up_;
  V* work_;
};

template <typename Real>
void RunTile(const Walks<Real>& walks, const Task<Real>& task, const Lane* lanes, int count, Scratch& scratch) {
  Tile<Real> tile(walks, lanes, count, scratch);
  switch (task.kind) {
    case kCurves:
      return tile.Curves(task.costs);
    case kLowest:
      return tile.Lowest(task.tie, task.costs, task.best_levels);
    case kPullback:
      return tile.Pullback(task.cotangents, task.gradients);
  }
}
