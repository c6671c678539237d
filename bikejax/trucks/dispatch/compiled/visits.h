// A tile of stations that are offered a visit at the start of each step. It is compiled once for each instruction set.

// clang-format off
#include "../../../chain/compiled/vectors.h"
#include "../../../chain/compiled/tile.h"
#include "../../../chain/compiled/walk.h"
#include "../../../chain/compiled/charges.h"
// clang-format on

template <typename Real>
class Visits {
 public:
  using V = typename Tile<Real>::V;
  static constexpr int kLanes = Tile<Real>::kLanes;

  explicit Visits(const Tile<Real>& tile)
      : tile_(tile),
        call_(tile.call),
        steps_(call_.intervals),
        rows_(tile.rows),
        offers_(reinterpret_cast<const Offer*>(call_.In(kOffers))),
        served_(tile.Read(call_.In(kServed))),
        cost_(tile, tile.Read(call_.In(kPriceBelow)), tile.Read(call_.In(kPriceAbove))),
        answers_(tile.template Take<Answer>(steps_)) {}

  // The table has a row for each boundary, in which the stations' stocks lie end to end.
  void Values(bool is_relative) {
    const int64_t columns = call_.results[0].width;
    const int32_t* first_column = static_cast<const int32_t*>(call_.operands[kFirstColumn].data);
    Real* starts[kLanes] = {};
    int64_t sizes[kLanes] = {};
    for (int i = 0; i < tile_.count; ++i) sizes[i] = tile_.lanes[i].top + 1;
    V* const values = tile_.Take(rows_);
    V* const best = tile_.Take(steps_);

    const auto write = [&](int64_t boundary, V less) {
      for (int i = 0; i < tile_.count; ++i)
        starts[i] = call_.Out(0) + boundary * columns + first_column[tile_.lanes[i].index];
      if (boundary > 0) AskFor(starts, sizes, -columns);
      Vectors<Real>::Scatter([&](int64_t x) BIKEJAX_INLINE_LAMBDA { return values[x] - less; }, rows_, starts, sizes);
    };
    if (!is_relative) {
      std::fill_n(values, rows_, V{});
      write(steps_, V{});
    }
    GoBack([&](int64_t t) {
      const Lowest lowest = Finished(t, values);
      best[t] = lowest.level;
      write(t, is_relative ? lowest.cost : -cost_.floor);
      if (is_relative && t == 0) write(steps_, lowest.cost);
    });
    tile_.WriteRun(best, steps_, call_.Out(1));
  }

  // Back through the day and then forward. With a midnight it starts from those chances, and else from the best stock.
  void Conduct(bool has_midnight) {
    V* const history = tile_.Take(steps_ * rows_);
    GoBack([&](int64_t t) { std::copy_n(cost_.v, rows_, history + t * rows_); });

    Forward<Real> chance(tile_);
    if (has_midnight) {
      tile_.WriteCurve(cost_.v, -cost_.v[0], call_.Out(kFields));
      tile_.ReadCurve(call_.In(kMidnightChance), chance.p);
    } else {
      Lowest first;
      ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA { first.Try(UpToTop(history[x], level), level); });
      chance.StartAt(first.level);
    }

    V* const readings = tile_.Zeros(kFields * steps_);
    V* const before = tile_.Take(rows_);
    for (int64_t t = 0; t < steps_; ++t) {
      const V* cost = history + t * rows_;
      if (offers_[t].chance > 0) TakeOffer(t, cost, chance.p, readings + t);
      if (has_midnight) std::copy_n(chance.p, rows_, before);
      chance.Carry(tile_.series[t]);
      if (has_midnight) ReadMidway(before, chance.p, cost, readings + t);
    }
    const int fields = has_midnight ? kFields : kPurchaseFields;
    for (int field = 0; field < fields; ++field) tile_.WriteRun(readings + field * steps_, steps_, call_.Out(field));
    if (has_midnight) tile_.WriteCurve(chance.p, V{}, call_.Out(kFields + 1));
  }

 private:
  static constexpr Real kInfinity = std::numeric_limits<Real>::infinity();
  // In the order of `Conduct`.
  enum Field { kVisits, kPicks, kDrops, kEmpty, kFull, kOneMore, kFields };
  static constexpr Field kPurchaseFields = kEmpty;

  // The fields of `Offers`, and one of `Surcharges`.
  struct Offer {
    Real chance;
    Real coming;
    Real each_pick;
    Real each_drop;
    Real rent;
    Real bike_price;
  };

  // The first level with the lowest cost.
  struct Lowest {
    V cost = V{} + kInfinity;
    V level{};

    BIKEJAX_INLINE void Try(V own_cost, V own_level) {
      level = own_cost < cost ? own_level : level;
      cost = own_cost < cost ? own_cost : cost;
    }
  };

  // The stocks that bikes are added up to and taken down to, with the price of the bikes in their costs.
  struct Answer {
    Lowest adding;
    Lowest taking;
  };

  template <typename Use>
  BIKEJAX_INLINE void ForEachRow(Use use) const {
    V level{};
    for (int x = 0; x < rows_; ++x, level += 1) use(x, level);
  }

  BIKEJAX_INLINE V UpToTop(V cost, V level) const { return level <= tile_.top ? cost : V{} + kInfinity; }

  // The table is far larger than any cache, so the next step's part of it is fetched while that step is solved.
  void AskFor(Real* const* starts, const int64_t* sizes, int64_t offset) const {
    constexpr int kEntriesInLine = 64 / sizeof(Real);
    for (int i = 0; i < tile_.count; ++i) {
      const Real* const first = starts[i] + offset;
      for (int64_t x = 0; x < sizes[i]; x += kEntriesInLine) __builtin_prefetch(first + x, 1);
      __builtin_prefetch(first + sizes[i] - 1, 1);
    }
  }

  // What a visit would save, which may be negative.
  BIKEJAX_INLINE static V Saving(const Offer& offer, const Answer& answer, V cost, V level) {
    const V by_adding = answer.adding.cost - offer.each_drop * level;
    const V by_taking = answer.taking.cost + offer.each_pick * level;
    const V unless_added = level > answer.taking.level ? by_taking : cost;
    return cost - (level < answer.adding.level ? by_adding : unless_added) - offer.coming;
  }

  // Calls `use(t)` while the cost-to-go is that after the offer of step t.
  template <typename Use>
  void GoBack(Use use) {
    V* const v = cost_.v;
    if (call_.operands[kMidnightCost].width) tile_.ReadCurve(call_.In(kMidnightCost), v);
    const Charges<Real> charges(tile_, cost_);
    for (int64_t t = steps_ - 1; t >= 0; --t) {
      const Offer offer = offers_[t];
      charges.Set(t, cost_);
      cost_.Interval(tile_.series[t]);
      if (offer.rent != 0) ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA { v[x] += offer.rent * level; });
      use(t);
      if (offer.chance > 0) answers_[t] = AnswerTo(offer);
    }
  }

  // It takes what the offer saves off the cost-to-go.
  Answer AnswerTo(const Offer offer) const {
    V* const v = cost_.v;
    Answer answer;
    ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA {
      const V cost = UpToTop(v[x], level);
      answer.adding.Try(cost + offer.each_drop * level, level);
      answer.taking.Try(cost - offer.each_pick * level, level);
    });
    const V chance = offer.chance * served_;
    ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA {
      const V saving = Saving(offer, answer, v[x], level);
      v[x] -= chance * (saving > 0 ? saving : V{});
    });
    return answer;
  }

  // The cost-to-go above its floor, with the price of the bikes and any pending fines.
  Lowest Finished(int64_t t, V* values) const {
    const Real bike_price = offers_[t].bike_price;
    const V* const v = cost_.v;
    const bool has_fines = call_.operands[kPending].width;
    const V if_empty = has_fines ? tile_.Read(call_.In(kPending), 2 * steps_, t) : V{};
    const V if_full = has_fines ? tile_.Read(call_.In(kPending), 2 * steps_, steps_ + t) : V{};
    Lowest lowest;
    V fine = if_empty;
    ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA {
      const V value = v[x] + bike_price * level + (level == tile_.top ? fine + if_full : fine);
      values[x] = value;
      lowest.Try(UpToTop(value, level), level);
      fine = V{};
    });
    return lowest;
  }

  // Moves the chances of the stocks at which a visit pays.
  void TakeOffer(int64_t t, const V* cost, V* p, V* readings) const {
    const Offer offer = offers_[t];
    const Answer answer = answers_[t];
    const V chance = offer.chance * served_;
    V added{};
    V taken{};
    V picks{};
    V drops{};
    ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA {
      const V visited = Saving(offer, answer, cost[x], level) > 0 ? chance * p[x] : V{};
      const V adding = level < answer.adding.level ? visited : V{};
      const V taking = visited - adding;
      added += adding;
      taken += taking;
      drops += adding * (answer.adding.level - level);
      picks += taking * (level - answer.taking.level);
      p[x] -= visited;
    });
    ForEachRow([&](int x, V level) BIKEJAX_INLINE_LAMBDA {
      const V with_added = level == answer.adding.level ? p[x] + added : p[x];
      p[x] = level == answer.taking.level ? with_added + taken : with_added;
    });
    readings[kVisits * steps_] = added + taken;
    readings[kPicks * steps_] = picks;
    readings[kDrops * steps_] = drops;
  }

  // From the mean of the chances at the two ends of a step.
  void ReadMidway(const V* before, const V* after, const V* cost, V* readings) const {
    V full{};
    V one_more{};
    int x = 0;
    for (; x < tile_.lowest_top; ++x) one_more += (before[x] + after[x]) * (cost[x + 1] - cost[x]);
    for (; x < rows_; ++x) {
      const V both = before[x] + after[x];
      const V rise = cost[std::min(x + 1, rows_ - 1)] - cost[x];
      one_more += static_cast<Real>(x) < tile_.top ? both * rise : V{};
      full += static_cast<Real>(x) < tile_.top ? V{} : both;
    }
    readings[kEmpty * steps_] = (before[0] + after[0]) / 2;
    readings[kFull * steps_] = full / 2;
    readings[kOneMore * steps_] = one_more / 2;
  }

  const Tile<Real>& tile_;
  const Call<Real>& call_;
  const int64_t steps_;
  const int rows_;
  const Offer* const offers_;
  // It is 1 for a station that trucks come to, and else 0.
  const V served_;
  Backward<Real> cost_;
  Answer* const answers_;
};

template <typename Real>
void RunTile(const Call<Real>& call, const Lane* lanes, int count, Scratch& scratch) {
  scratch.Reuse();
  const Tile<Real> tile(call, lanes, count, scratch);
  Visits<Real> visits(tile);
  if (call.kind == kValues || call.kind == kRelativeValues) return visits.Values(call.kind == kRelativeValues);
  visits.Conduct(call.kind == kOnceRound);
}
