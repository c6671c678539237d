// The series for the chain of station/queues.py, in which a user who cannot be served may wait.
//
// A step is taken with a chance that depends on the row, and is otherwise lost. Between the two queues that chance is 1
// and there is no cost, so those rows are as quick as a Walk's. Row 0 is level 0, and the renters' queue is below it.

template <typename Real>
class Queues {
 public:
  using V = typename Tile<Real>::V;
  using Series = typename Tile<Real>::Series;

  explicit Queues(const Tile<Real>& tile)
      : tile_(tile),
        call_(tile.call),
        renters_(SideOf(kRentersPatience, call_.below, &Series::down, &Series::up)),
        returners_(SideOf(kReturnersPatience, call_.above, &Series::up, &Series::down)),
        first_(-renters_.depth),
        end_(tile.rows + returners_.depth) {}

  void Curves() {
    const int64_t columns = call_.operands[kWeights].width / kMeasures;
    goes_down_ = Rows();
    goes_up_ = Rows();
    for (int x = first_; x < end_; ++x) goes_down_[x] = goes_up_[x] = Tile<Real>::Splat(1);
    cost_ = Rows();
    work_ = Rows();
    for (V*& measure : measures_) measure = Rows();
    V* floors = tile_.Zeros(columns);
    V* values = tile_.Zeros(columns * Stride()) + 1 - first_;
    V* weights = tile_.Take(columns * kMeasures);
    for (int64_t entry = 0; entry < columns * kMeasures; ++entry) {
      weights[entry] = tile_.Read(call_.In(kWeights), columns * kMeasures, entry);
    }

    for (int64_t t = call_.intervals - 1; t >= 0; --t) {
      const Series& series = tile_.series[t];
      Describe(t);
      for (int64_t column = 0; column < columns; ++column) {
        if (!Price(weights + column * kMeasures)) continue;
        V* v = values + column * Stride();
        V gained{};
        for (int piece = 0; piece < series.pieces; ++piece) gained += Piece(series, v);
        floors[column] += gained;
      }
    }
    for (int64_t column = 0; column < columns; ++column) {
      tile_.WriteCurve(values + column * Stride(), floors[column], call_.Out(0), columns, column);
    }
  }

 private:
  enum Operand { kWeights, kMinutes, kRentersPatience, kReturnersPatience };
  enum Measure { kLostRentals, kLostReturns, kRentalWait, kReturnWait, kCutOff, kMeasures };
  // As in queues.py.
  static constexpr Real kFewestServed = 0.01;
  // A queue ends where fewer users than this would join it in the whole horizon. That is far below the series' error.
  static constexpr Real kNobody = Tile<Real>::kIsSingle ? 1e-9 : 1e-14;

  // The renters or the returners.
  struct Side {
    const Array& patience;
    // With a mean patience, the chance of joining is a power of this, for each interval.
    V* ratio;
    // The longest queue that is solved, and whether that is where the caller cuts it.
    int depth;
    bool is_cut;
  };

  int64_t Stride() const { return end_ - first_ + 2; }

  // With a spare row at each end.
  V* Rows() const { return tile_.Zeros(Stride()) + 1 - first_; }

  V MinutesOf(int64_t t) const { return tile_.Read(call_.In(kMinutes), call_.intervals, t); }

  // The chance of joining so many others, given that for one fewer.
  V Joins(const Side& side, int64_t t, int ahead, V before) const {
    if (side.patience.axes == 1) return before * side.ratio[t];
    if (ahead >= side.patience.width) return V{};
    return tile_.Read(static_cast<const Real*>(side.patience.data), side.patience.width, ahead);
  }

  // A queue of some length is left by a service at most as often as it is entered. So the users who join it are at most
  // those who joined the shorter one, times the largest ratio of the rate of joining to that of service.
  Side SideOf(Operand operand, int cut, V Series::* arrivals, V Series::* relief) const {
    Side side{call_.operands[operand], tile_.Take(call_.intervals), 0, false};
    V* joins = tile_.Take(call_.intervals);
    for (int64_t t = 0; t < call_.intervals; ++t) {
      joins[t] = Tile<Real>::Splat(1);
      if (side.patience.axes == 1) side.ratio[t] = RatioOf(tile_.Read(call_.In(operand)), t, relief);
    }
    V joiners{};
    for (;; ++side.depth) {
      V willing{};
      V largest_ratio{};
      for (int64_t t = 0; t < call_.intervals; ++t) {
        const Series& series = tile_.series[t];
        joins[t] = Joins(side, t, side.depth, joins[t]);
        const V rate = series.*arrivals * joins[t];
        const V ratio = rate / (series.*relief);
        willing += rate * static_cast<Real>(series.pieces);
        largest_ratio = ratio > largest_ratio ? ratio : largest_ratio;
      }
      const V by_ratio = side.depth ? joiners * largest_ratio : willing;
      joiners = by_ratio < willing ? by_ratio : willing;
      const bool anybody_joins = Vectors<Real>::Largest(joiners) > kNobody;
      side.is_cut = anybody_joins && side.depth == cut;
      if (side.is_cut || !anybody_joins) return side;
    }
  }

  V RatioOf(V mean, int64_t t, V Series::* relief) const {
    const Series& series = tile_.series[t];
    const V served = mean * (series.*relief) * static_cast<Real>(series.pieces) / MinutesOf(t);
    V ratio{};
    for (int i = 0; i < Tile<Real>::kLanes; ++i) {
      ratio[i] = served[i] > kFewestServed ? std::exp(-1 / served[i]) : 0;
      if (std::isinf(mean[i])) ratio[i] = 1;
    }
    return ratio;
  }

  // The chances of a step in each row, and the rates of the measures, for one piece of the interval.
  void Describe(int64_t t) {
    const Series& series = tile_.series[t];
    const V minutes = MinutesOf(t) / static_cast<Real>(series.pieces);
    const V one = Tile<Real>::Splat(1);
    for (int x = tile_.lowest_top; x < end_; ++x) {
      goes_up_[x] = static_cast<Real>(x) < tile_.top ? one : V{};
      measures_[kCutOff][x] = V{};
    }

    V joins = one;
    for (int ahead = 0; ahead <= renters_.depth; ++ahead) {
      joins = Joins(renters_, t, ahead, joins);
      const bool is_last = ahead == renters_.depth;
      goes_down_[-ahead] = is_last ? V{} : joins;
      measures_[kLostRentals][-ahead] = series.down * (1 - goes_down_[-ahead]);
      measures_[kRentalWait][-ahead] = minutes * static_cast<Real>(ahead);
      measures_[kCutOff][-ahead] = is_last && renters_.is_cut ? series.down * joins : V{};
    }

    // Each lane's returners queue from its own top.
    joins = one;
    for (int ahead = 0; ahead <= returners_.depth; ++ahead) {
      joins = Joins(returners_, t, ahead, joins);
      const bool is_last = ahead == returners_.depth;
      const V goes_up = is_last ? V{} : joins;
      for (int top = tile_.lowest_top; top < tile_.rows; ++top) {
        const auto is_own = tile_.top == static_cast<Real>(top);
        const int x = top + ahead;
        goes_up_[x] = is_own ? goes_up : goes_up_[x];
        measures_[kReturnWait][x] = is_own ? minutes * static_cast<Real>(ahead) : measures_[kReturnWait][x];
        if (is_last && returners_.is_cut) measures_[kCutOff][x] += is_own ? series.up * joins : V{};
      }
    }
    for (int x = tile_.lowest_top; x < end_; ++x) measures_[kLostReturns][x] = series.up * (1 - goes_up_[x]);
  }

  // Fills the costs of one column. It returns whether that can ever have any.
  bool Price(const V* weights) {
    const int measures = renters_.is_cut || returners_.is_cut ? kMeasures : kCutOff;
    bool has_cost = false;
    for (int measure = 0; measure < measures; ++measure) {
      const V weight = weights[measure];
      if (Vectors<Real>::Largest(weight != 0 ? Tile<Real>::Splat(1) : V{}) == 0) continue;
      const V* rate = measures_[measure];
      V* cost = cost_;
      for (int x = first_, end = end_; x < end; ++x) cost[x] = weight * rate[x] + (has_cost ? cost[x] : V{});
      has_cost = true;
    }
    return has_cost;
  }

  // One term, as it goes up the rows.
  struct Term {
    const V down;
    const V up;
    const V of_cost;
    V lower;
    V here;
  };

  // Two terms in one sweep, the second a row behind the first.
  struct Sweep {
    const V* const goes_down;
    const V* const goes_up;
    const V* const cost;
    const V* const v;
    const V* const w;
    V* const out;
    Term first;
    Term second;

    // A side that waits in neither term's row may be left out.
    template <bool kRentersWait, bool kReturnersWait>
    BIKEJAX_INLINE V Row(Term& term, int64_t x, V upper) const {
      const V after_down = kRentersWait ? term.here + goes_down[x] * (term.lower - term.here) : term.lower;
      const V after_up = kReturnersWait ? term.here + goes_up[x] * (upper - term.here) : upper;
      const V base = kRentersWait || kReturnersWait ? v[x] + term.of_cost * cost[x] : v[x];
      term.lower = term.here;
      term.here = upper;
      return base + term.down * after_down + term.up * after_up;
    }

    template <bool kRentersWait, bool kReturnersWait>
    BIKEJAX_INLINE void Rows(int64_t begin, int64_t end) {
#pragma GCC unroll 2
      for (int64_t x = begin; x < end; ++x) {
        const V between = Row<kRentersWait, kReturnersWait>(first, x, w[x + 1]);
        out[x - 1] = Row<kRentersWait, kReturnersWait>(second, x - 1, between);
      }
    }
  };

  // Takes v back over one piece, in place. It returns what is set aside, as for a Walk in float32.
  __attribute__((noinline)) V Piece(const Series& series, V* v) const {
    // From this row on, neither term is at the renters' queue.
    constexpr int kPastRenters = 2;
    const int lowest_top = tile_.lowest_top;
    V s = Tile<Real>::Splat(1);
    const auto next_term = [&](int k) BIKEJAX_INLINE_LAMBDA {
      const Real h = call_.reciprocals[k];
      const Term term{series.down * h, series.up * h, s * h, V{}, V{}};
      s = 1 + (term.down + term.up) * s;
      return term;
    };

    const V* w = v;
    for (int k = series.terms; k > 0; k -= 2) {
      Sweep sweep{goes_down_, goes_up_, cost_, v, w, work_, next_term(k), next_term(k - 1)};
      sweep.first.here = w[first_];
      sweep.second.here = sweep.template Row<true, true>(sweep.first, first_, w[first_ + 1]);
      if (lowest_top >= kPastRenters) {
        sweep.template Rows<true, false>(first_ + 1, kPastRenters);
        sweep.template Rows<false, false>(kPastRenters, lowest_top);
        sweep.template Rows<false, true>(lowest_top, end_);
      } else {
        sweep.template Rows<true, true>(first_ + 1, end_);
      }
      work_[end_ - 1] = sweep.template Row<true, true>(sweep.second, end_ - 1, V{});
      w = work_;
    }
    const V scale = 1 / s;
    const V set_aside = Tile<Real>::kIsSingle ? tile_.Least(work_) * scale : V{};
    for (int x = first_; x < end_; ++x) v[x] = work_[x] * scale - set_aside;
    return set_aside;
  }

  const Tile<Real>& tile_;
  const Call<Real>& call_;
  const Side renters_;
  const Side returners_;
  // The rows run from the first up to the end.
  const int first_;
  const int end_;
  V* goes_down_;
  V* goes_up_;
  V* cost_;
  V* work_;
  V* measures_[kMeasures];
};
