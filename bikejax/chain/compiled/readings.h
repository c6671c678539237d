// What is read off a Walk's cost-to-go and its distribution. call.py says what each kind is given and what it returns.

// Of the levels within a tie of the least cost, the nearest to the middle, the lower of two, and its cost.
template <typename Real>
struct Best {
  using V = typename Tile<Real>::V;

  Best(const Tile<Real>& tile, const V* v, V floor)
      : least(tile.Least(v) + floor), level(Tile<Real>::Splat(-1)), cost(v[0] + floor) {
    const V enough = least + tile.call.tie;
    // Distances are doubled, to stay whole. Every level past a lane's top is farther than this.
    const V too_far = tile.top + 1;
    V best_distance = too_far;
    V own_level{};
    for (int x = 0; x < tile.rows; ++x, own_level += 1) {
      const V own_cost = v[x] + floor;
      const V from_middle = 2 * own_level - tile.top;
      const V distance = from_middle < 0 ? -from_middle : from_middle;
      const V distance_if_tied = own_cost <= enough ? distance : too_far;
      cost = distance_if_tied < best_distance ? own_cost : cost;
      level = distance_if_tied < best_distance ? own_level : level;
      best_distance = distance_if_tied < best_distance ? distance_if_tied : best_distance;
    }
  }

  V least;
  V level;
  V cost;
};

template <typename Real>
class Readings {
 public:
  using V = typename Tile<Real>::V;

  explicit Readings(const Tile<Real>& tile) : tile_(tile), call_(tile.call), boundaries_(call_.intervals + 1) {}

  void Curves() const {
    GoBack([&](int64_t t, const V* v, V floor) {
      if (t == 0) tile_.WriteCurve(v, floor, call_.Out(0));
    });
  }

  void Lowest() const {
    GoBack([&](int64_t t, const V* v, V floor) {
      if (t > 0) return;
      const Best<Real> best(tile_, v, floor);
      tile_.Write(best.cost, call_.Out(0));
      tile_.Write(best.level, call_.Out(1));
    });
  }

  void CostToGo() const {
    GoBack([&](int64_t t, const V* v, V floor) { tile_.WriteCurve(v, floor, call_.Out(0), boundaries_, t); });
  }

  void Chances() const {
    Forward<Real> chance(tile_);
    tile_.ReadCurve(call_.In(0), call_.operands[0].width, chance.p);
    GoOn(chance, [&](int64_t t, const V* p, V, V) { tile_.WriteCurve(p, V{}, call_.Out(0), boundaries_, t); });
  }

  void Outlook() const {
    enum Field { kEmpty, kFull, kStock, kRemaining, kAfterReset, kResetTo, kFields };
    const auto write = [&](Field field, int64_t t, V values) {
      tile_.Write(values, call_.Out(0), kFields * boundaries_, field * boundaries_ + t);
    };
    const int rows = tile_.rows;
    V* history = tile_.Take(boundaries_ * rows);
    GoBack([&](int64_t t, const V* v, V floor) {
      for (int x = 0; x < rows; ++x) history[t * rows + x] = v[x] + floor;
      const Best<Real> best(tile_, v, floor);
      write(kAfterReset, t, best.least);
      write(kResetTo, t, best.level);
    });
    GoOn(StartingAt(call_.In(2)), [&](int64_t t, const V* p, V, V) {
      V remaining{};
      for (int x = 0; x < rows; ++x) remaining += p[x] * history[t * rows + x];
      write(kEmpty, t, p[0]);
      write(kFull, t, AtTop(p));
      write(kStock, t, Mean(p));
      write(kRemaining, t, remaining);
    });
  }

  void Ahead() const {
    enum Field { kStock, kEmpty, kFull, kShareEmpty, kShareFull, kFields };
    const auto write = [&](Field field, int64_t t, V values) {
      tile_.Write(values, call_.Out(0), kFields * boundaries_, field * boundaries_ + t);
    };
    GoOn(StartingAt(call_.In(0)), [&](int64_t t, const V* p, V at_bottom, V at_top) {
      write(kStock, t, Mean(p));
      write(kEmpty, t, p[0]);
      write(kFull, t, AtTop(p));
      write(kShareEmpty, t, at_bottom);
      write(kShareFull, t, at_top);
    });
  }

  void Step() const {
    Forward<Real> chance(tile_);
    tile_.ReadCurve(call_.In(0), chance.p);
    const auto passed = chance.Interval(tile_.series[0]);
    tile_.WriteCurve(chance.p, V{}, call_.Out(0));
    tile_.Write(passed.at_bottom, call_.Out(1));
    tile_.Write(passed.at_top, call_.Out(2));
  }

 private:
  // Gives the cost-to-go at each boundary, from the last.
  template <typename Use>
  void GoBack(Use use) const {
    Backward<Real> cost(tile_, tile_.Read(call_.In(0)), tile_.Read(call_.In(1)));
    const Charges<Real> charges(tile_, cost);
    use(call_.intervals, cost.v, cost.floor);
    for (int64_t t = call_.intervals - 1; t >= 0; --t) {
      charges.Set(t, cost);
      cost.Interval(tile_.series[t]);
      use(t, cost.v, cost.floor);
    }
  }

  Forward<Real> StartingAt(const Real* levels) const {
    Forward<Real> chance(tile_);
    chance.StartAt(tile_.Read(levels));
    return chance;
  }

  // Gives the distribution at each boundary, and the share of the interval before it that was spent at each end.
  template <typename Use>
  void GoOn(Forward<Real> chance, Use use) const {
    use(0, chance.p, V{}, V{});
    for (int64_t t = 0; t < call_.intervals; ++t) {
      const auto passed = chance.Interval(tile_.series[t]);
      use(t + 1, chance.p, passed.at_bottom, passed.at_top);
    }
  }

  V AtTop(const V* p) const {
    V at_top{};
    for (int x = tile_.lowest_top; x < tile_.rows; ++x) at_top = static_cast<Real>(x) == tile_.top ? p[x] : at_top;
    return at_top;
  }

  V Mean(const V* p) const {
    V mean{};
    V level{};
    for (int x = 0; x < tile_.rows; ++x, level += 1) mean += level * p[x];
    return mean;
  }

  const Tile<Real>& tile_;
  const Call<Real>& call_;
  const int64_t boundaries_;
};
