// The first derivatives of a Walk's curves, in reverse and in forward mode. walk.h has the formulas.

template <typename Real>
class Derivatives {
 public:
  using V = typename Tile<Real>::V;
  using Series = typename Tile<Real>::Series;
  using Edges = typename Backward<Real>::Edges;

  explicit Derivatives(const Tile<Real>& tile)
      : tile_(tile),
        call_(tile.call),
        stride_(tile.rows + 1),
        cost_(tile, tile.Read(call_.In(0)), tile.Read(call_.In(1))),
        has_edges_(tile.top > 0 ? Tile<Real>::Splat(1) : V{}) {}

  // One pass back in time keeps the cost-to-go and the edges. One pass on then carries the cotangent.
  void Pullback() {
    const int64_t intervals = call_.intervals;
    int64_t kept_edges = 0;
    int most_pieces = 1;
    for (int64_t t = 0; t < intervals; ++t) {
      kept_edges += EdgesKept(tile_.series[t]);
      most_pieces = std::max(most_pieces, tile_.series[t].pieces);
    }
    V* history = tile_.Take(intervals * stride_);
    V* starts = tile_.Take(most_pieces * stride_);
    Edges* own_edges = tile_.template Take<Edges>(call_.term_counts.Most() + 1);
    Edges* edges = tile_.template Take<Edges>(kept_edges + 1) + kept_edges;
    for (int64_t t = intervals - 1; t >= 0; --t) {
      const Series& series = tile_.series[t];
      Copy(cost_.v, history + t * stride_);
      edges -= EdgesKept(series);
      if (series.pieces == 1) {
        cost_.template Piece<true, false>(series, edges, V{});
      } else {
        cost_.Interval(series);
      }
    }

    Forward<Real> adjoint(tile_);
    tile_.ReadCurve(call_.In(2), adjoint.p);
    Slopes slopes{};
    V* by_down = tile_.Take(intervals);
    V* by_up = tile_.Take(intervals);
    for (int64_t t = 0; t < intervals; ++t) {
      const Series& series = tile_.series[t];
      slopes.down = V{};
      slopes.up = V{};
      if (series.pieces == 1) {
        AddSlopes(series, history + t * stride_, edges, adjoint, slopes);
      } else {
        AddSlopesOfPieces(series, history + t * stride_, starts, own_edges, adjoint, slopes);
      }
      edges += EdgesKept(series);
      const Real share = 1 / static_cast<Real>(series.pieces);
      by_down[t] = slopes.down * share;
      by_up[t] = slopes.up * share;
    }
    tile_.WriteRun(by_down, intervals, call_.Out(0));
    tile_.WriteRun(by_up, intervals, call_.Out(1));
    tile_.Write(slopes.price_below, call_.Out(2));
    tile_.Write(slopes.price_above, call_.Out(3));
  }

  // The pullback of one interval, which ends with a given cost-to-go.
  void StepBack() {
    const Series& series = tile_.series[0];
    V* at_end = tile_.Zeros(stride_);
    tile_.ReadCurve(call_.In(3), at_end);
    Copy(at_end, cost_.v);
    cost_.Interval(series);
    tile_.WriteCurve(cost_.v, cost_.floor, call_.Out(0));

    Forward<Real> adjoint(tile_);
    tile_.ReadCurve(call_.In(2), adjoint.p);
    V* starts = tile_.Take(series.pieces * stride_);
    Edges* edges = tile_.template Take<Edges>(call_.term_counts.Most() + 1);
    Slopes slopes{};
    AddSlopesOfPieces(series, at_end, starts, edges, adjoint, slopes);
    const Real share = 1 / static_cast<Real>(series.pieces);
    tile_.Write(slopes.down * share, call_.Out(1));
    tile_.Write(slopes.up * share, call_.Out(2));
    tile_.Write(slopes.price_below, call_.Out(3));
    tile_.Write(slopes.price_above, call_.Out(4));
  }

  // The tangent follows the same series as the cost, with other sources.
  void Pushforward() {
    Backward<Real> tangent(tile_, tile_.Read(call_.In(4)), tile_.Read(call_.In(5)));
    Edges* edges = tile_.template Take<Edges>(call_.term_counts.Most() + 1);
    for (int64_t t = call_.intervals - 1; t >= 0; --t) {
      const Series& series = tile_.series[t];
      const Real share = 1 / static_cast<Real>(series.pieces);
      const V more_down = RateAt(call_.In(2), t) * share;
      const V more_up = RateAt(call_.In(3), t) * share;
      const V twist = (more_down * series.up - more_up * series.down) * has_edges_;
      for (int piece = 0; piece < series.pieces; ++piece) {
        ForEachRow(cost_.v, [&](int x, V by_down, V by_up)
                                BIKEJAX_INLINE_LAMBDA { tangent.v[x] += more_down * by_down + more_up * by_up; });
        cost_.template Piece<true, false>(series, edges, V{});
        tangent.template Piece<false, true>(series, edges, twist);
      }
      tangent.EndInterval();
    }
    tile_.WriteCurve(tangent.v, tangent.floor, call_.Out(0));
  }

 private:
  struct Slopes {
    V down;
    V up;
    V price_below;
    V price_above;
  };

  // An interval of several pieces could need too many, so it is solved again when its turn comes.
  static int EdgesKept(const Series& series) { return series.pieces == 1 ? series.terms + 1 : 0; }

  void Copy(const V* from, V* to) const { std::memcpy(to, from, stride_ * sizeof(V)); }

  V RateAt(const Real* rates, int64_t t) const {
    V read{};
    for (int i = 0; i < Tile<Real>::kLanes; ++i) read[i] = rates[tile_.LaneAt(i).chain * call_.intervals + t];
    return read;
  }

  // Gives each row of (D - 1) v and of (U - 1) v.
  template <typename Use>
  BIKEJAX_INLINE void ForEachRow(const V* v, Use use) const {
    const int rows = tile_.rows;
    const int lowest_top = tile_.lowest_top;
    V by_down = cost_.price_below;
    int x = 0;
    for (; x < lowest_top; ++x) {
      const V rise = v[x + 1] - v[x];
      use(x, by_down, rise);
      by_down = -rise;
    }
    for (; x < rows; ++x) {
      const V rise = static_cast<Real>(x) < tile_.top ? v[x + 1] - v[x] : cost_.price_above;
      use(x, by_down, rise);
      by_down = -rise;
    }
  }

  // Carries the adjoint over the piece that ends with the cost-to-go v.
  void AddSlopes(const Series& series, const V* v, const Edges* edges, Forward<Real>& adjoint, Slopes& slopes) const {
    const auto passed = adjoint.template Piece<true>(series, edges);
    V down = series.up * passed.twist * has_edges_;
    V up = -series.down * passed.twist * has_edges_;
    ForEachRow(v, [&](int x, V by_down, V by_up) BIKEJAX_INLINE_LAMBDA {
      down += adjoint.p[x] * by_down;
      up += adjoint.p[x] * by_up;
    });
    slopes.down += down;
    slopes.up += up;
    slopes.price_below += series.down * passed.at_bottom;
    slopes.price_above += series.up * passed.at_top;
  }

  void AddSlopesOfPieces(const Series& series, const V* at_end, V* starts, Edges* edges, Forward<Real>& adjoint,
                         Slopes& slopes) {
    Copy(at_end, cost_.v);
    for (int piece = 0; piece < series.pieces; ++piece) {
      Copy(cost_.v, starts + piece * stride_);
      cost_.template Piece<false, false>(series, nullptr, V{});
    }
    for (int piece = series.pieces - 1; piece >= 0; --piece) {
      Copy(starts + piece * stride_, cost_.v);
      cost_.template Piece<true, false>(series, edges, V{});
      AddSlopes(series, starts + piece * stride_, edges, adjoint, slopes);
    }
  }

  const Tile<Real>& tile_;
  const Call<Real>& call_;
  const int64_t stride_;
  Backward<Real> cost_;
  const V has_edges_;
};
