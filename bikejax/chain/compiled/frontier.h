// The lowest cost at each of many tops, which share the end of the horizon.
//
// A cost-to-go is the sum of what is paid at the bottom and what is paid at the top. While too little time is left to
// go from one end to the other, the first part depends only on the level, and the second only on the room above it.
// So both are solved once, for the highest top. Each lower top starts from their sum, at the last boundary at which its
// two ends are still out of each other's reach. For a quiet chain, that may be the start of the horizon.

template <typename Real>
class Frontier {
 public:
  using V = typename Tile<Real>::V;
  using Series = typename Tile<Real>::Series;

  // Every lane of the tile has the highest top.
  explicit Frontier(const Tile<Real>& tile)
      : tile_(tile),
        call_(tile.call),
        tops_(call_.In(2)),
        count_(call_.operands[2].width),
        highest_(tile.rows - 1),
        price_below_(tile.Read(call_.In(0))),
        price_above_(tile.Read(call_.In(1))),
        cost_(tile.Take(count_)),
        level_(tile.Take(count_)) {}

  void Solve() {
    Backward<Real> below(tile_, price_below_, price_above_);
    Backward<Real> above(tile_, price_below_, price_above_);
    const Charges<Real> charges(tile_, below);
    Parts later{tile_.Zeros(tile_.rows), tile_.Zeros(tile_.rows)};
    Parts earlier{tile_.Take(tile_.rows), tile_.Take(tile_.rows)};

    // The tops rise, so they are reached in their order.
    int64_t next = 0;
    int64_t boundary = call_.intervals;
    for (; boundary > 0 && next < count_; --boundary) {
      const Series& series = tile_.series[boundary - 1];
      charges.Set(boundary - 1, below);
      charges.Set(boundary - 1, above);
      below.price_above = below.time_above = above.price_below = above.time_below = V{};
      StepBack(series, below, earlier.below);
      StepBack(series, above, earlier.above);
      for (; next < count_ && IsWithinReach(TopAt(next), series, earlier); ++next)
        Finish(next, boundary, later, charges);
      std::swap(later, earlier);
    }
    for (; next < count_; ++next) Finish(next, boundary, later, charges);
    tile_.WriteRun(cost_, count_, call_.Out(0));
    tile_.WriteRun(level_, count_, call_.Out(1));
  }

 private:
  // What is still to be paid at each end, by level.
  struct Parts {
    V* below;
    V* above;
  };

  // Each step that one end refuses changes the cost at the other by at most this share of that end's highest cost.
  static constexpr Real kNegligible = Tile<Real>::kIsSingle ? 1e-7 : 1e-12;

  int TopAt(int64_t place) const { return std::clamp(static_cast<int>(tops_[place]), 0, highest_); }

  void StepBack(const Series& series, Backward<Real>& cost, V* part) const {
    cost.Interval(series);
    for (int x = 0; x < tile_.rows; ++x) part[x] = cost.v[x] + cost.floor;
  }

  // At any time in the interval, at whose start the parts are. With the chance exp(-rate) no step leads away from an
  // end, so within the interval its part is never more than exp(rate) times as large.
  bool IsWithinReach(int top, const Series& series, const Parts& parts) const {
    // For the highest top the sum is exact.
    if (top == highest_) return false;
    if (series.pieces > 1) return true;
    const Real share_below = kNegligible * std::exp(-Vectors<Real>::Largest(series.up));
    const Real share_above = kNegligible * std::exp(-Vectors<Real>::Largest(series.down));
    const V excess_below = parts.below[top] - share_below * parts.below[0];
    const V excess_above = parts.above[highest_ - top] - share_above * parts.above[highest_];
    return Vectors<Real>::Largest(excess_below > excess_above ? excess_below : excess_above) > 0;
  }

  // Solves one top on its own, from the parts at that boundary.
  void Finish(int64_t place, int64_t boundary, const Parts& parts, const Charges<Real>& charges) const {
    const int top = TopAt(place);
    const Tile<Real> tile = tile_.WithTop(top);
    tile.Briefly([&] {
      Backward<Real> cost(tile, price_below_, price_above_);
      for (int x = 0; x <= top; ++x) cost.v[x] = parts.below[x] + parts.above[highest_ - top + x];
      for (int64_t t = boundary - 1; t >= 0; --t) {
        charges.Set(t, cost);
        cost.Interval(tile.series[t]);
      }
      const Best<Real> best(tile, cost.v, cost.floor);
      cost_[place] = best.cost;
      level_[place] = best.level;
    });
  }

  const Tile<Real>& tile_;
  const Call<Real>& call_;
  const Real* const tops_;
  const int64_t count_;
  const int highest_;
  const V price_below_;
  const V price_above_;
  V* const cost_;
  V* const level_;
};
