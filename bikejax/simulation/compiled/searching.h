// How a rider looks for a bike or a dock, by the stations of a `Choices`.

#pragma once

#include <cstdint>

namespace bikejax {

// As in choices.py and network.py.
constexpr int32_t kNowhere = -1;
enum Side { kRenters, kReturners };

// The station that is wanted, or else the nearest that serves, or else `kNowhere`.
template <typename Test>
int32_t FirstThatServes(const int32_t* choices, int64_t stations, Side side, int64_t wanted, Test serves) {
  const int32_t* choice = choices + (side * stations + wanted) * (stations + 1);
  while (*choice != kNowhere && !serves(*choice)) ++choice;
  return *choice;
}

}  // namespace bikejax
