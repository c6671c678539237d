// All that is compiled once for each instruction set.

// clang-format off
#include "vectors.h"
#include "tile.h"
#include "walk.h"
#include "charges.h"
#include "derivatives.h"
#include "readings.h"
#include "frontier.h"
#include "queues.h"
// clang-format on

template <typename Real>
void RunTile(const Call<Real>& call, const Lane* lanes, int count, Scratch& scratch) {
  scratch.Reuse();
  const Tile<Real> tile(call, lanes, count, scratch);
  switch (call.kind) {
    case kCurves:
      return Readings<Real>(tile).Curves();
    case kLowest:
      return Readings<Real>(tile).Lowest();
    case kPullback:
      return Derivatives<Real>(tile).Pullback();
    case kPushforward:
      return Derivatives<Real>(tile).Pushforward();
    case kCostToGo:
      return Readings<Real>(tile).CostToGo();
    case kChances:
      return Readings<Real>(tile).Chances();
    case kOutlook:
      return Readings<Real>(tile).Outlook();
    case kAhead:
      return Readings<Real>(tile).Ahead();
    case kQueues:
      return Queues<Real>(tile).Curves();
    case kStep:
      return Readings<Real>(tile).Step();
    case kStepBack:
      return Derivatives<Real>(tile).StepBack();
    case kFrontier:
      return Frontier<Real>(tile).Solve();
  }
}
