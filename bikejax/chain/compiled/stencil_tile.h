// The series of uniformization.py for one tile: a vector register of walks, through the whole horizon.
//
// stencil.cc includes this once for each instruction set, in a namespace that defines kBytes, the size of a register.

template <typename Real>
class Tile {
 public:
  static constexpr int kLanes = kBytes / sizeof(Real);

  // Spare places repeat the last lane, which needs no more rows or terms than the tile has already.
  Tile(const Walks<Real>& walks, const Lane* lanes, int count, Scratch& scratch)
      : walks_(walks), lanes_(lanes), count_(count), scratch_(scratch) {
    down_ = Take(kDown, walks.intervals);
    up_ = Take(kUp, walks.intervals);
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
    V cost = v[0] + floor_, level = V{} - 1, distance = top_ + 1;
    for (int x = 0; x < rows_; ++x) {
      const V at = V{} + static_cast<Real>(x), off = 2 * at - top_, away = off < 0 ? -off : off;
      const V tried = v[x] + floor_ <= enough ? away : distance;
      cost = tried < distance ? v[x] + floor_ : cost;
      level = tried < distance ? at : level;
      distance = tried < distance ? tried : distance;
    }
    for (int i = 0; i < count_; ++i) {
      costs[lanes_[i].index] = cost[i];
      levels[lanes_[i].index] = static_cast<int32_t>(level[i]);
    }
  }

  // The reverse pass. The cost-to-go is kept for each interval, and the terms are computed again.
  void Pullback(const Real* cotangents, const Gradients<Real>& gradients) {
    const int64_t stride = rows_ + 1;
    V* history = Take(kHistory, walks_.intervals * stride);
    CostFromStart(history);
    V* p = Take(kAdjoint, 2 * stride);
    std::fill(p, p + 2 * stride, V{});
    for (int i = 0; i < count_; ++i) {
      for (int x = 0; x <= lanes_[i].top; ++x) p[x][i] = cotangents[lanes_[i].index * walks_.levels + x];
    }
    Slopes slopes{};
    for (int64_t t = 0; t < walks_.intervals; ++t) {
      const Series series = SeriesOf(t);
      V* starts = history + t * stride;
      if (series.pieces > 1) {
        V* first = Take(kPieces, series.pieces * stride);
        starts = std::copy(starts, starts + stride, first) - stride;
        for (int piece = 1; piece < series.pieces; ++piece) {
          starts = std::copy(starts, starts + stride, starts + stride) - stride;
          Piece(series, starts);
        }
      }
      slopes.down = slopes.up = V{};
      for (int piece = 0; piece < series.pieces; ++piece) {
        Reverse(series, starts - piece * stride, p, p + stride, slopes);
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
  enum Buffer { kDown, kUp, kCost, kWork, kHistory, kPieces, kTerms, kAdjoint };

  // An interval is cut into `pieces` equal parts with these rates, each summed to an even number of `terms`.
  struct Series {
    V down, up;
    int pieces, terms;
  };
  // The weights of one term, and the cost of a refused step at each end, scaled as the term is.
  struct Term {
    V down, up, below, above;
  };
  struct Slopes {
    V down, up, price_below, price_above;
  };

  V* Take(Buffer buffer, int64_t size) { return static_cast<V*>(scratch_.Get(buffer, size * sizeof(V))); }

  Series SeriesOf(int64_t t) const {
    const V rate = down_[t] + up_[t];
    Real fastest = 0;
    for (int i = 0; i < kLanes; ++i) fastest = rate[i] > fastest ? rate[i] : fastest;
    fastest = std::min(fastest, static_cast<Real>(kFastest));
    Series series{down_[t], up_[t], 1, 2};
    if (fastest >= walks_.largest_piece) {
      series.pieces += static_cast<int>(fastest / walks_.largest_piece);
      const Real share = 1 / static_cast<Real>(series.pieces);
      series.down *= share, series.up *= share, fastest *= share;
    }
    for (int i = 0; i < walks_.threshold_count && fastest > walks_.thresholds[i]; ++i) series.terms += 2;
    return series;
  }

  // Term k, which also takes s on to the next.
  BIKEJAX_INLINE Term Next(const Series& series, int k, V& s) const {
    const Real h = walks_.reciprocals[k];
    const Term term{series.down * h, series.up * h, s * price_below_, s * price_above_};
    s = 1 + (term.down + term.up) * s;
    return term;
  }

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
    const Term first, second;
    const V scale, top, *v, *w;
    V* out;
    V v_rows[2], w_rows[2], u_rows[2], level;

    template <bool kNearTop, int kLower>
    BIKEJAX_INLINE void Row(int x) {
      constexpr int kHere = 1 - kLower;
      const V w_above = w[x + 1], v_here = v_rows[kHere] = v[x], level_below = level;
      if constexpr (kNearTop) level += 1;
      const V u_above =
          v_here + first.down * w_rows[kLower] + first.up * Upper<kNearTop>(first, level, top, w_rows[kHere], w_above);
      const V sum = v_rows[kLower] + second.down * u_rows[kLower] +
                    second.up * Upper<kNearTop>(second, level_below, top, u_rows[kHere], u_above);
      out[x - 1] = kScaled ? sum * scale : sum;
      w_rows[kLower] = w_above, u_rows[kLower] = u_above;
    }
  };

  // `out` may be `w` or `v`.
  template <bool kScaled>
  BIKEJAX_INLINE void TwoTerms(const Term& first, const Term& second, V scale, const V* v, const V* w, V* out) const {
    const V u = v[0] + first.down * (w[0] + first.below) + first.up * Upper<true>(first, V{}, top_, w[0], w[1]);
    Sweep<kScaled> sweep{first, second, scale, top_, v, w, out, {v[0]}, {w[0], w[1]}, {u + second.below, u}, V{}};
    const int rows = rows_, plain = lowest_top_;
    int x = 1;
    for (; x + 1 < plain; x += 2) {
      sweep.template Row<false, 0>(x);
      sweep.template Row<false, 1>(x + 1);
    }
    sweep.level += static_cast<Real>(x - 1);
    for (; x + 1 < rows; x += 2) {
      sweep.template Row<true, 0>(x);
      sweep.template Row<true, 1>(x + 1);
    }
    int lower = 0;
    if (x < rows) sweep.template Row<true, 0>(x), lower = 1;
    const V v_top = lower ? sweep.v_rows[1] : sweep.v_rows[0];
    const V u_below = lower ? sweep.u_rows[1] : sweep.u_rows[0], u_top = lower ? sweep.u_rows[0] : sweep.u_rows[1];
    const V sum = v_top + second.down * u_below + second.up * (u_top + second.above);
    out[rows - 1] = kScaled ? sum * scale : sum;
  }

  // Takes v back over one piece, in place.
  void Piece(const Series& series, V* v) {
    V s = V{} + 1;
    const V* w = v;
    for (int k = series.terms; k > 0; k -= 2, w = work_) {
      const Term first = Next(series, k, s), second = Next(series, k - 1, s);
      if (k > 2) {
        TwoTerms<false>(first, second, s, v, w, work_);
      } else {
        TwoTerms<true>(first, second, 1 / s, v, w, v);
      }
    }
    // In float32 a growing total would swamp each increment. Constants pass through unchanged, so they are set aside.
    if constexpr (sizeof(Real) < sizeof(double)) {
      const V least = Least(v);
      for (int x = 0; x < rows_; ++x) v[x] -= least;
      gained_ += least;
    }
  }

  // Less floor_. `history` gets the cost-to-go at the end of each interval.
  const V* CostFromStart(V* history) {
    V* v = Take(kCost, rows_ + 1);
    std::fill(v, v + rows_ + 1, V{});
    for (int64_t t = walks_.intervals - 1; t >= 0; --t) {
      if (history) std::copy(v, v + rows_ + 1, history + t * (rows_ + 1));
      const Series series = SeriesOf(t);
      for (int piece = 0; piece < series.pieces; ++piece) Piece(series, v);
      floor_ += gained_;
      gained_ = V{};
    }
    return v;
  }

  // For Reverse, which needs every term.
  void OneTerm(const Term term, const V* v, const V* w, V* out) const {
    V below = w[0] + term.below, here = w[0];
    const int rows = rows_, plain = lowest_top_;
    int x = 0;
    for (; x + 1 < plain; x += 2) {
      const V above = w[x + 1], next = w[x + 2];
      out[x] = v[x] + term.down * below + term.up * above;
      out[x + 1] = v[x + 1] + term.down * here + term.up * next;
      below = above, here = next;
    }
    for (V level = V{} + static_cast<Real>(x), top = top_; x < rows; ++x, level += 1) {
      const V above = w[x + 1];
      out[x] = v[x] + term.down * below + term.up * Upper<true>(term, level, top, here, above);
      below = here, here = above;
    }
    out[rows] = V{};
  }

  // Carries the adjoint p over the piece that starts from v, and adds to the slopes. z is room for its terms.
  void Reverse(const Series& series, const V* v, V* p, V* z, Slopes& slopes) {
    const int terms = series.terms, rows = rows_, plain = lowest_top_;
    // Block k holds what term k reads, and then its s. Block 0 is the result, before it is divided by s.
    const int64_t stride = rows + 2;
    V* blocks = Take(kTerms, (terms + 1) * stride);
    std::copy(v, v + rows + 1, blocks + terms * stride);
    V s = V{} + 1;
    for (int k = terms; k > 0; --k) {
      V* w = blocks + k * stride;
      w[rows + 1] = s;
      OneTerm(Next(series, k, s), v, w, w - stride);
    }
    const V scale = 1 / s;
    V by_s{};
    for (int x = 0; x < rows; ++x) {
      z[x] = p[x] *= scale;
      by_s -= z[x] * blocks[x];
    }
    by_s *= scale;
    for (int k = 1; k <= terms; ++k) {
      const V* w = blocks + k * stride;
      s = w[rows + 1];
      V unused = s;
      const Term term = Next(series, k, unused);
      const V at_bottom = z[0];
      // Two sums of each, so that an addition does not wait for the one before.
      V by_down[2] = {}, by_up[2] = {}, at_top{}, z_here = at_bottom, arriving = term.down * at_bottom;
      V w_below = w[0] + term.below, w_here = w[0];
      int x = 0;
      for (; x + 1 < plain; x += 2) {
#pragma GCC unroll 2
        for (int j = 0; j < 2; ++j) {
          const V w_above = w[x + j + 1], z_above = z[x + j + 1];
          by_down[j] += z_here * w_below;
          by_up[j] += z_here * w_above;
          p[x + j] += z[x + j] = arriving + term.down * z_above;
          arriving = term.up * z_here;
          w_below = w_here, w_here = w_above, z_here = z_above;
        }
      }
      for (V level = V{} + static_cast<Real>(x), top = top_; x < rows; ++x, level += 1) {
        // Nothing is above a lane's top, so whatever does not move up is at it.
        const V w_above = w[x + 1], z_above = z[x + 1];
        const V rising = level < top ? z_here : V{}, refused = z_here - rising;
        by_down[0] += z_here * w_below;
        by_up[0] += z_here * Upper<true>(term, level, top, w_here, w_above);
        at_top += refused;
        p[x] += z[x] = arriving + term.down * z_above + term.up * refused;
        arriving = term.up * rising;
        w_below = w_here, w_here = w_above, z_here = z_above;
      }
      const Real h = walks_.reciprocals[k] / static_cast<Real>(series.pieces);
      slopes.down += h * (by_down[0] + by_down[1] + by_s * s);
      slopes.up += h * (by_up[0] + by_up[1] + by_s * s);
      slopes.price_below += term.down * at_bottom * s;
      slopes.price_above += term.up * at_top * s;
      by_s = (term.down + term.up) * by_s + term.down * at_bottom * price_below_ + term.up * at_top * price_above_;
    }
  }

  V top_{}, price_below_{}, price_above_{}, floor_{}, gained_{};
  const Walks<Real>& walks_;
  const Lane* lanes_;
  int count_, lowest_top_ = INT32_MAX, rows_ = 1;
  Scratch& scratch_;
  V *down_, *up_, *work_;
};

template <typename Real>
void RunTile(const Walks<Real>& walks, const Task<Real>& task, const Lane* lanes, int count, Scratch& scratch) {
  Tile<Real> tile(walks, lanes, count, scratch);
  if (task.cotangents) {
    tile.Pullback(task.cotangents, task.gradients);
  } else if (task.levels) {
    tile.Lowest(task.tie, task.costs, task.levels);
  } else {
    tile.Curves(task.costs);
  }
}
