// The series of uniformization.py for a Walk: back in time for a cost, and on in time for a distribution.
//
// The letters are those of uniformization.py. Term k reads W(k) and gives W(k - 1) = v + (A W(k) + s * cost) / k, where
// A = down D + up U. D and U take one step, and charge its price if it is refused.
//
// D and U commute everywhere but in the first and the last row. So a derivative by a rate needs no pass of its own,
// but only C = DU - UD in those two rows of each W, which are called its edges here. With L = down + up,
//
//     derivative by up    =  exp(A - L) (U - 1) v  -  down T
//     derivative by down  =  exp(A - L) (D - 1) v  +  up T
//     T  =  exp(-L) sum over n of  A^n / n!  C W(n + 2) / (n + 2)

template <typename Real>
class Backward {
 public:
  using V = typename Tile<Real>::V;
  using Series = typename Tile<Real>::Series;
  struct Edges {
    V bottom;
    V top;
  };

  // The cost-to-go starts at 0.
  Backward(const Tile<Real>& tile, V price_below, V price_above)
      : price_below(price_below), price_above(price_above), v(tile.Zeros(tile.rows + 2)), tile_(tile) {
    work_ = tile.Zeros(tile.rows + 2);
  }

  void Interval(const Series& series) {
    for (int piece = 0; piece < series.pieces; ++piece) Piece<false, false>(series, nullptr, V{});
    EndInterval();
  }

  // One piece. With kRecords it fills edges[k] for k from 1. With kTwists it adds `twist` times T, from those edges.
  template <bool kRecords, bool kTwists>
  void Piece(const Series& series, Edges* edges, V twist) {
    const Real* reciprocals = tile_.call.reciprocals.data();
    const V down = series.down;
    const V up = series.up;
    const V rate = down + up;
    const V cost_below = down * price_below + time_below;
    const V cost_above = up * price_above + time_above;
    const int terms = series.terms;
    V s = Tile<Real>::Splat(1);

    const auto next_term = [&](int k) BIKEJAX_INLINE_LAMBDA {
      const Real h = reciprocals[k];
      const V scaled = s * h;
      Term term{down * h, up * h, cost_below * scaled, cost_above * scaled};
      s = 1 + rate * scaled;
      if (kTwists && k < terms) {
        const V weight = twist * reciprocals[k + 1];
        term.below += weight * edges[k + 1].bottom;
        term.above += weight * edges[k + 1].top;
      }
      return term;
    };

    const V* w = v;
    for (int k = terms; k > 0; k -= 2) {
      const V s_before = s;
      const Term first = next_term(k);
      const V s_between = s;
      const Term second = next_term(k - 1);
      const Rises rises = k > 2 ? TwoTerms<false, kRecords>(first, second, s, w, work_)
                                : TwoTerms<true, kRecords>(first, second, 1 / s, w, v);
      if constexpr (kRecords) {
        edges[k] = EdgesFrom(rises.of_w, s_before);
        edges[k - 1] = EdgesFrom(rises.of_u, s_between);
      }
      w = work_;
    }
    // In float32 a growing total would swamp each increment. Constants pass through unchanged, so they are set aside.
    if (Tile<Real>::kIsSingle && (terms_since_ += terms) >= kTermsBetweenFloors) {
      terms_since_ = 0;
      const V least = tile_.Least(v);
      for (int x = 0; x < tile_.rows; ++x) v[x] -= least;
      gained_ += least;
    }
  }

  void EndInterval() {
    floor += gained_;
    gained_ = V{};
  }

  // For a refused step, and for one whole piece spent at that end. The derivatives allow for no cost of time.
  V price_below;
  V price_above;
  V time_below{};
  V time_above{};
  // The cost-to-go is v + floor. Rows past a lane's top hold finite numbers that mean nothing.
  V* const v;
  V floor{};

 private:
  // A total grows by less than this many prices before it is next set aside. A busy piece has about as many terms.
  static constexpr int kTermsBetweenFloors = 64;

  // Only the rows from the lowest top on need a test for it, and none does if all lanes have the same top.
  enum Zone { kBelowTops, kAmongTops, kAtSharedTop };

  template <Zone kZone>
  BIKEJAX_INLINE static V AtTop(V level, V top, V from_top_on, V otherwise) {
    if constexpr (kZone == kAtSharedTop) return from_top_on;
    return level < top ? otherwise : from_top_on;
  }

  // The weights of one term, and what it adds in the first and the last row.
  struct Term {
    V down;
    V up;
    V below;
    V above;

    template <Zone kZone>
    BIKEJAX_INLINE V Row(V base, V lower, V here, V upper, V level, V top) const {
      if constexpr (kZone != kBelowTops) {
        base += AtTop<kZone>(level, top, above, V{});
        upper = AtTop<kZone>(level, top, here, upper);
      }
      return base + down * lower + up * upper;
    }
  };

  // The first and the last difference between rows, in what the first of two terms reads and in what it gives.
  struct Rises {
    Edges of_w;
    Edges of_u;
  };

  // Two terms in one sweep, the second a row behind the first. w is what the first reads, and u what it gives.
  // Each has two rows in registers. They take turns as the lower one, so that nothing is ever copied.
  template <bool kScaled, bool kKeeps>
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
    V level{};
    Rises rises{};

    // The first term at row x, and the second at the row below.
    template <Zone kZone, int kLower>
    BIKEJAX_INLINE void Row(int64_t x) {
      constexpr int kHere = 1 - kLower;
      constexpr Zone kZoneBelow = kZone == kAmongTops ? kAmongTops : kBelowTops;
      const V w_above = w[x + 1];
      const V level_below = level;
      if constexpr (kZone == kAmongTops) level += 1;
      v_rows[kHere] = v[x];

      const V u_above = first.template Row<kZone>(v_rows[kHere], w_rows[kLower], w_rows[kHere], w_above, level, top);
      const V sum =
          second.template Row<kZoneBelow>(v_rows[kLower], u_rows[kLower], u_rows[kHere], u_above, level_below, top);
      out[x - 1] = kScaled ? sum * scale : sum;
      if constexpr (kKeeps && kZone != kBelowTops) {
        const V own_top = kZone == kAtSharedTop ? level : top;
        rises.of_w.top = level == own_top ? w_rows[kHere] - w_rows[kLower] : rises.of_w.top;
        rises.of_u.top = level == own_top ? u_above - u_rows[kHere] : rises.of_u.top;
      }

      w_rows[kLower] = w_above;
      u_rows[kLower] = u_above;
    }
  };

  // `out` may be `w` or `v`. The rises are 0 unless kKeeps.
  template <bool kScaled, bool kKeeps>
  BIKEJAX_INLINE Rises TwoTerms(const Term& first, const Term& second, V scale, const V* w, V* out) const {
    const V top = tile_.top;
    const int64_t rows = tile_.rows;
    const int64_t lowest_top = tile_.lowest_top;
    const V base = v[0];
    const V u = lowest_top ? first.template Row<kBelowTops>(base + first.below, w[0], w[0], w[1], V{}, top)
                           : first.template Row<kAmongTops>(base + first.below, w[0], w[0], w[1], V{}, top);
    Sweep<kScaled, kKeeps> sweep{first, second, scale, top, v, w, out, {base + second.below}, {w[0], w[1]}, {u, u}};
    if constexpr (kKeeps) {
      sweep.rises.of_w.bottom = w[1] - w[0];
      sweep.rises.of_u.bottom = first.template Row<kAmongTops>(v[1], w[0], w[1], w[2], Tile<Real>::Splat(1), top) - u;
    }
    int64_t x = 1;
    for (; x + 1 < lowest_top; x += 2) {
      sweep.template Row<kBelowTops, 0>(x);
      sweep.template Row<kBelowTops, 1>(x + 1);
    }
    const bool one_row_left = (rows - x) % 2;
    if (lowest_top && lowest_top == rows - 1) {
      if (one_row_left) {
        sweep.template Row<kAtSharedTop, 0>(x);
      } else {
        sweep.template Row<kBelowTops, 0>(x);
        sweep.template Row<kAtSharedTop, 1>(x + 1);
      }
    } else {
      sweep.level += static_cast<Real>(x - 1);
      for (; x + 1 < rows; x += 2) {
        sweep.template Row<kAmongTops, 0>(x);
        sweep.template Row<kAmongTops, 1>(x + 1);
      }
      if (one_row_left) sweep.template Row<kAmongTops, 0>(x);
    }

    // The second term at the last row. The indices are constants, so that the rows stay in registers.
    const V v_top = one_row_left ? sweep.v_rows[1] : sweep.v_rows[0];
    const V u_below = one_row_left ? sweep.u_rows[1] : sweep.u_rows[0];
    const V u_top = one_row_left ? sweep.u_rows[0] : sweep.u_rows[1];
    const V sum = v_top + second.above + second.down * u_below + second.up * u_top;
    out[rows - 1] = kScaled ? sum * scale : sum;
    return sweep.rises;
  }

  // A walk with one level has none, which whoever uses them must see to.
  BIKEJAX_INLINE Edges EdgesFrom(const Edges& rises, V s) const {
    return {rises.bottom + price_below * s, rises.top - price_above * s};
  }

  const Tile<Real>& tile_;
  V gained_{};
  int terms_since_ = 0;
  V* work_;
};

// Here term n is y(n) = A' y(n - 1) / n, from y(0) = p. Their sum, over that of L^n / n!, is the next p.
template <typename Real>
class Forward {
 public:
  using V = typename Tile<Real>::V;
  using Series = typename Tile<Real>::Series;
  using Edges = typename Backward<Real>::Edges;

  // The shares of a piece that are spent at each end, and p' T.
  struct Passed {
    V at_bottom;
    V at_top;
    V twist;
  };

  explicit Forward(const Tile<Real>& tile) : p(tile.Zeros(tile.rows + 1)), tile_(tile) {
    term_ = tile.Zeros(tile.rows + 1);
  }

  void StartAt(V level) {
    for (int x = 0; x < tile_.rows; ++x) p[x] = level == static_cast<Real>(x) ? Tile<Real>::Splat(1) : V{};
  }

  // The shares are of the whole interval.
  Passed Interval(const Series& series) {
    Passed total{};
    const Real share = 1 / static_cast<Real>(series.pieces);
    for (int piece = 0; piece < series.pieces; ++piece) {
      const Passed passed = Piece<false>(series, nullptr);
      total.at_bottom += share * passed.at_bottom;
      total.at_top += share * passed.at_top;
    }
    return total;
  }

  // For those who need only p.
  void Carry(const Series& series) {
    for (int piece = 0; piece < series.pieces; ++piece) Piece<false, false>(series, nullptr);
  }

  template <bool kTwists, bool kClocks = true>
  Passed Piece(const Series& series, const Edges* edges) {
    const Real* reciprocals = tile_.call.reciprocals.data();
    const V rate = series.down + series.up;
    // The same series for a clock at each end, and for the constant 1.
    V clock_at_bottom{};
    V clock_at_top{};
    V power = Tile<Real>::Splat(1);
    V s = power;
    Passed sums{};

    // `y` has the ends of term n - 1.
    const auto count = [&](int n, V y_bottom, V y_top) BIKEJAX_INLINE_LAMBDA {
      const Real h = reciprocals[n];
      power *= rate * h;
      s += power;
      if constexpr (kClocks) {
        clock_at_bottom = (rate * clock_at_bottom + y_bottom) * h;
        clock_at_top = (rate * clock_at_top + y_top) * h;
        sums.at_bottom += clock_at_bottom;
        sums.at_top += clock_at_top;
      }
      if (kTwists && n < series.terms) {
        sums.twist += (y_bottom * edges[n + 1].bottom + y_top * edges[n + 1].top) * reciprocals[n + 1];
      }
    };

    const V* y = p;
    for (int n = 1; n < series.terms; n += 2) {
      Flow first{series.down * reciprocals[n], series.up * reciprocals[n], V{}, V{}};
      Flow second{series.down * reciprocals[n + 1], series.up * reciprocals[n + 1], V{}, V{}};
      const V y_bottom = y[0];
      const V between_bottom = TwoTerms(first, second, y);
      count(n, y_bottom, first.at_top);
      count(n + 1, between_bottom, second.at_top);
      y = term_;
    }
    const V scale = 1 / s;
    for (int x = 0; x < tile_.rows; ++x) p[x] *= scale;
    return {sums.at_bottom * scale, sums.at_top * scale, sums.twist * scale};
  }

  // It is 0 past each lane's top.
  V* const p;

 private:
  // One term, as it goes up the rows.
  struct Flow {
    const V down;
    const V up;
    V from_below;
    // What it has read at each lane's top.
    V at_top;

    template <bool kNearTop>
    BIKEJAX_INLINE V Row(V here, V above, V level, V top) {
      V arriving = from_below + down * above;
      if constexpr (kNearTop) {
        const V rising = level < top ? here : V{};
        const V refused = here - rising;
        at_top += refused;
        arriving += up * refused;
        here = rising;
      }
      from_below = up * here;
      return arriving;
    }
  };

  // Adds two terms to p, and keeps the second. It returns the first's bottom row.
  BIKEJAX_INLINE V TwoTerms(Flow& first, Flow& second, const V* y) const {
    const V top = tile_.top;
    const int64_t rows = tile_.rows;
    const int64_t lowest_top = tile_.lowest_top;
    V* const sum = p;
    V* const term = term_;
    V y_here = y[1];
    V level{};
    first.from_below = first.down * y[0];
    const V bottom = first.template Row<true>(y[0], y_here, level, top);
    second.from_below = second.down * bottom;
    V between = bottom;

    // The first term at row x, and the second at the row below.
    const auto row = [&](auto near_top, int64_t x) BIKEJAX_INLINE_LAMBDA {
      const V y_above = y[x + 1];
      const V between_above = first.template Row<near_top>(y_here, y_above, level + 1, top);
      const V next = second.template Row<near_top>(between, between_above, level, top);
      sum[x - 1] += between + next;
      term[x - 1] = next;
      y_here = y_above;
      between = between_above;
    };
    int64_t x = 1;
    for (; x + 1 < lowest_top; x += 2) {
      row(std::false_type{}, x);
      row(std::false_type{}, x + 1);
    }
    for (level += static_cast<Real>(x - 1); x < rows; ++x, level += 1) row(std::true_type{}, x);

    const V next = second.template Row<true>(between, V{}, level, top);
    sum[rows - 1] += between + next;
    term[rows - 1] = next;
    return bottom;
  }

  const Tile<Real>& tile_;
  V* term_;
};
