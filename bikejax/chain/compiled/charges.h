// The costs of a tile that change from one interval to the next. `Charges` in _charges.py defines them.

template <typename Real>
class Charges {
 public:
  using V = typename Tile<Real>::V;

  // The charges add to the prices that `cost` has now.
  Charges(const Tile<Real>& tile, const Backward<Real>& cost)
      : tile_(tile), price_below_(cost.price_below), price_above_(cost.price_above) {
    const std::vector<Array>& operands = tile.call.charges;
    if (operands.empty()) return;
    const V weight = tile.Read(static_cast<const Real*>(operands[0].data));
    for (int i = 0; i < tile.count; ++i) {
      if (weight[i] == 0) continue;
      ChargedLane& lane = charged_[count_++];
      lane.weight = V{};
      lane.weight[i] = weight[i];
      for (int charge = 0; charge < kCharges; ++charge) {
        const Array& given = operands[1 + charge];
        const Real* first_chain = static_cast<const Real*>(given.data);
        lane.by_interval[charge] = given.width ? first_chain + tile.lanes[i].chain * given.width : nullptr;
      }
    }
  }

  void Set(int64_t t, Backward<Real>& cost) const {
    if (!count_) return;
    V now[kCharges] = {};
    for (int place = 0; place < count_; ++place) {
      const ChargedLane& lane = charged_[place];
      for (int charge = 0; charge < kCharges; ++charge) {
        const Real* own = lane.by_interval[charge];
        if (!own) continue;
        now[charge] += lane.weight * own[t];
        __builtin_prefetch(own + std::max<int64_t>(t - kReadAhead, 0));
      }
    }
    const Real share = 1 / static_cast<Real>(tile_.series[t].pieces);
    cost.price_below = price_below_ + now[kRefusedDown];
    cost.price_above = price_above_ + now[kRefusedUp];
    cost.time_below = share * now[kAtBottom];
    cost.time_above = share * now[kAtTop];
  }

 private:
  // In the order of _charges.py.
  enum Charge { kRefusedDown, kRefusedUp, kAtBottom, kAtTop, kCharges };
  // Memory is asked for this many intervals before it is needed, so that the series never waits for it.
  static constexpr int kReadAhead = 16;

  // Most columns count trips, and give the charges no weight. This is a lane that does.
  struct ChargedLane {
    // It is 0 in every other lane.
    V weight;
    const Real* by_interval[kCharges];
  };

  const Tile<Real>& tile_;
  const V price_below_;
  const V price_above_;
  ChargedLane charged_[Tile<Real>::kLanes];
  int count_ = 0;
};
