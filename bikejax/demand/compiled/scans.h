// Each step goes through every register of lanes in turn, so that the arrays are read in order.

constexpr int kLanes = kBytes / sizeof(float);
typedef float V __attribute__((vector_size(kBytes)));
typedef int32_t Whole __attribute__((vector_size(kBytes)));

template <typename Vector = V, typename Number>
BIKEJAX_INLINE Vector Load(const Number* values) {
  Vector loaded;
  std::memcpy(&loaded, values, sizeof loaded);
  return loaded;
}

BIKEJAX_INLINE void Store(V stored, float* values) { std::memcpy(values, &stored, sizeof stored); }

// The sum of a belief, and its weights at the two edges.
struct Conditioned {
  V total;
  V at_low;
  V at_high;
};

// Makes one register's belief `belief * scale + added`, times the likelihood of the step's events.
BIKEJAX_INLINE Conditioned Condition(const Steps& steps, int64_t at_low, float* belief, V scale, V added) {
  const int64_t at_high = at_low + steps.lanes;
  const int32_t ring = steps.states - 1;
  const Whole low = Load<Whole>(steps.edges + at_low) & ring;
  const Whole high = Load<Whole>(steps.edges + at_high) & ring;
  const Whole width = (high - low) & ring;
  Whole above_low = -low;
  const auto next_row = [&](float* row) BIKEJAX_INLINE_LAMBDA {
    const V weight = (above_low & ring) > width ? V{} : Load(row) * scale + added;
    Store(weight, row);
    above_low += 1;
    return weight;
  };
  // Four rows at a time, so that an addition does not wait for the one before.
  V total{};
  for (float *row = belief, *end = belief + steps.states * kLanes; row < end; row += 4 * kLanes) {
    V four = next_row(row);
    four += next_row(row + kLanes);
    four += next_row(row + 2 * kLanes);
    total += four + next_row(row + 3 * kLanes);
  }

  const V if_empty = Load(steps.odds + at_low);
  const V if_full = Load(steps.odds + at_high);
  V before_low{};
  V before_high{};
#pragma GCC unroll 16
  for (int i = 0; i < kLanes; ++i) {
    before_low[i] = belief[low[i] * kLanes + i];
    before_high[i] = belief[high[i] * kLanes + i];
  }
  // In a window of one state, that state has both factors.
  const V after_empty = before_low * if_empty;
  before_high = width == 0 ? after_empty : before_high;
  const V after_high = before_high * if_full;
  const V after_low = width == 0 ? after_high : after_empty;
#pragma GCC unroll 16
  for (int i = 0; i < kLanes; ++i) {
    belief[low[i] * kLanes + i] = after_low[i];
    belief[high[i] * kLanes + i] = after_high[i];
  }
  const V gained = (after_empty - before_low) + (after_high - before_high);
  return {total + gained, after_low, after_high};
}

// The lanes from `first` up to `end`.
inline void Scan(const Steps& steps, int64_t first, int64_t end) {
  const int64_t lanes = steps.lanes;
  std::vector<float> beliefs((end - first) * steps.states);
  std::vector<float> uniform(lanes);
  for (int64_t lane = 0; lane < lanes; ++lane) uniform[lane] = 1 / static_cast<float>(steps.capacity[lane] + 1);

  for (int64_t step = 0; step < steps.steps; ++step) {
    for (int64_t lane = first; lane < end; lane += kLanes) {
      const int64_t here = step * lanes + lane;
      const int64_t at_low = here + step * lanes;
      const V reset = Load(steps.reset + here);
      const V left_alone = step ? (1 - reset) / Load(steps.totals + here - lanes) : V{};
      const Conditioned found =
          Condition(steps, at_low, &beliefs[(lane - first) * steps.states], left_alone, reset * Load(&uniform[lane]));
      Store(found.total, steps.totals + here);
      Store(found.at_low / found.total, steps.at_edges + at_low);
      Store(found.at_high / found.total, steps.at_edges + at_low + lanes);
    }
  }

  for (int64_t step = steps.steps - 1; step >= 0; --step) {
    // The end is like a sure reset: after it, every state is as likely.
    const bool is_last = step == steps.steps - 1;
    for (int64_t lane = first; lane < end; lane += kLanes) {
      const int64_t here = step * lanes + lane;
      const int64_t next = here + lanes;
      const int64_t at_low = here + step * lanes;
      const int64_t at_high = at_low + lanes;
      const V left_alone = is_last ? V{} : (1 - Load(steps.reset + next)) / Load(steps.totals + next);
      const V if_reset = is_last ? V{} + 1 : Load(steps.was_reset + next);
      const Conditioned found = Condition(steps, at_low, &beliefs[(lane - first) * steps.states], left_alone, if_reset);
      const V by_reset = Load(steps.reset + here) * Load(&uniform[lane]) * found.total;
      Store(by_reset / Load(steps.totals + here), steps.was_reset + here);

      // Both scans hold the step's own likelihood.
      const V if_empty = Load(steps.odds + at_low);
      const V if_full = Load(steps.odds + at_high);
      const Whole is_one_state = Load<Whole>(steps.edges + at_low) == Load<Whole>(steps.edges + at_high);
      const V twice_at_low = is_one_state != 0 ? if_empty * if_full : if_empty;
      const V twice_at_high = is_one_state != 0 ? if_empty * if_full : if_full;
      Store(Load(steps.at_edges + at_low) * found.at_low / twice_at_low, steps.at_edges + at_low);
      Store(Load(steps.at_edges + at_high) * found.at_high / twice_at_high, steps.at_edges + at_high);
    }
  }
}
