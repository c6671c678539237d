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
    for (int charge = 0; charge < kCharges; ++charge) {
      const Array& given = operands[1 + charge];
      if (!given.width) continue;
      V* const weighted = by_interval_[charge] = tile.Take(given.width);
      const auto keep = [&](int64_t t, V own) BIKEJAX_INLINE_LAMBDA { weighted[t] = weight != 0 ? weight * own : V{}; };
      tile.ReadByInterval(static_cast<const Real*>(given.data), keep);
    }
  }

  void Set(int64_t t, Backward<Real>& cost) const {
    if (by_interval_[kRefusedDown]) cost.price_below = price_below_ + by_interval_[kRefusedDown][t];
    if (by_interval_[kRefusedUp]) cost.price_above = price_above_ + by_interval_[kRefusedUp][t];
    if (by_interval_[kAtBottom]) cost.time_below = ShareOfPiece(t) * by_interval_[kAtBottom][t];
    if (by_interval_[kAtTop]) cost.time_above = ShareOfPiece(t) * by_interval_[kAtTop][t];
  }

 private:
  // In the order of _charges.py.
  enum Charge { kRefusedDown, kRefusedUp, kAtBottom, kAtTop, kCharges };

  Real ShareOfPiece(int64_t t) const { return 1 / static_cast<Real>(tile_.series[t].pieces); }

  const Tile<Real>& tile_;
  const V price_below_;
  const V price_above_;
  // Null where there is no such charge.
  V* by_interval_[kCharges] = {};
};
