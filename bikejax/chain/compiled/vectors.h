// Moving numbers between the lanes of a vector register, and between memory and the lanes.

template <typename Real>
struct Vectors {
  typedef Real V __attribute__((vector_size(kBytes)));
  static constexpr int kLanes = kBytes / sizeof(Real);

  template <int kDistance = kLanes / 2>
  BIKEJAX_INLINE static Real Largest(V values) {
    if constexpr (kDistance == 0) {
      return values[0];
    } else {
      const V others = Upper<kDistance>(values, values, Places{});
      return Largest<kDistance / 2>(others > values ? others : values);
    }
  }

  // Gives `use(entry, values)` for each of so many entries, of which lane i has its own from `starts[i]` on.
  template <typename Use>
  BIKEJAX_INLINE static void Gather(const Real* const* starts, int64_t size, Use use) {
    V square[kLanes];
    for (int64_t first = 0; first < size; first += kLanes) {
      const int64_t entries = std::min<int64_t>(kLanes, size - first);
      if (entries < kLanes) std::fill_n(square, kLanes, V{});
      for (int i = 0; i < kLanes; ++i) Copy(starts[i] + first, entries, &square[i]);
      Transpose(square);
      for (int entry = 0; entry < entries; ++entry) use(first + entry, square[entry]);
    }
  }

  // The opposite, from `values(entry)`. Lane i has room for `sizes[i]` entries, and none for more than `most`.
  template <typename Values>
  BIKEJAX_INLINE static void Scatter(Values values, int64_t most, Real* const* starts, const int64_t* sizes) {
    V square[kLanes];
    for (int64_t first = 0; first < most; first += kLanes) {
      for (int entry = 0; entry < kLanes; ++entry) square[entry] = values(std::min(first + entry, most - 1));
      Transpose(square);
      for (int i = 0; i < kLanes; ++i) {
        if (sizes[i] > first) Copy(&square[i], sizes[i] - first, starts[i] + first);
      }
    }
  }

 private:
  using Places = std::make_integer_sequence<int, kLanes>;

  // At most one vector's worth. A whole one takes a single instruction.
  BIKEJAX_INLINE static void Copy(const void* from, int64_t entries, void* to) {
    if (entries >= kLanes) {
      std::memcpy(to, from, sizeof(V));
    } else {
      std::memcpy(to, from, entries * sizeof(Real));
    }
  }

  // Both vectors are cut into runs of that length. These join their even runs, and their odd ones.
  template <int kRun, int... kPlace>
  BIKEJAX_INLINE static V Lower(V first, V second, std::integer_sequence<int, kPlace...>) {
    return V{(kPlace & kRun ? second : first)[kPlace & ~kRun]...};
  }

  template <int kRun, int... kPlace>
  BIKEJAX_INLINE static V Upper(V first, V second, std::integer_sequence<int, kPlace...>) {
    return V{(kPlace & kRun ? second : first)[kPlace | kRun]...};
  }

  // Swaps the two blocks off the diagonal of each square of twice that side, and then those of the smaller ones.
  template <int kRun>
  BIKEJAX_INLINE static void SwapBlocks(V* square) {
#pragma GCC unroll 16
    for (int row = 0; row < kLanes; ++row) {
      if (row & kRun) continue;
      const V first = square[row];
      const V second = square[row | kRun];
      square[row] = Lower<kRun>(first, second, Places{});
      square[row | kRun] = Upper<kRun>(first, second, Places{});
    }
    if constexpr (kRun > 1) SwapBlocks<kRun / 2>(square);
  }

  __attribute__((noinline)) static void Transpose(V* square) { SwapBlocks<kLanes / 2>(square); }
};
