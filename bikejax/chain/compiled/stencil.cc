// The chain's own kinds of the stencil. uniformization.py is their definition.

#include "handler.h"

namespace bikejax {
namespace {

// As in call.py, which says what each kind is given and what it returns.
enum Kind : int64_t {
  kCurves,
  kLowest,
  kPullback,
  kPushforward,
  kCostToGo,
  kChances,
  kOutlook,
  kAhead,
  kQueues,
  kStep,
  kStepBack,
  kFrontier
};

#define BIKEJAX_FOR_EACH_SET "../chain/compiled/kinds.h"
#include "../../compiled/each_set.h"

struct Kinds {
  template <typename Real>
  static auto For([[maybe_unused]] int register_bytes) {
    return BIKEJAX_FOR_REGISTER(register_bytes, RunTile<Real>);
  }
};

}  // namespace
}  // namespace bikejax

XLA_FFI_DEFINE_HANDLER_SYMBOL(bikejax_stencil, bikejax::Dispatch<bikejax::Kinds>, bikejax::StencilBinding());

extern "C" int bikejax_widest_register() { return bikejax::WidestRegister(); }
