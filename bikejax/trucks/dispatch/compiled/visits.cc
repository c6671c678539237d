// The kinds of the stencil for stations that can buy visits. visit_kernels.py is their definition.

#include <limits>

#include "../../../chain/compiled/handler.h"

namespace bikejax {
namespace {

// As in visits.py of this folder, which says what each kind is given and what it returns.
enum Kind : int64_t { kValues, kRelativeValues, kPurchases, kOnceRound };
enum Operand { kPriceBelow, kPriceAbove, kOffers, kServed, kMidnightCost, kMidnightChance, kPending, kFirstColumn };

#define BIKEJAX_FOR_EACH_SET "../trucks/dispatch/compiled/visits.h"
#include "../../../compiled/each_set.h"

struct VisitKinds {
  template <typename Real>
  static auto For([[maybe_unused]] int register_bytes) {
    return BIKEJAX_FOR_REGISTER(register_bytes, RunTile<Real>);
  }
};

}  // namespace
}  // namespace bikejax

XLA_FFI_DEFINE_HANDLER_SYMBOL(bikejax_visits, bikejax::Dispatch<bikejax::VisitKinds>, bikejax::StencilBinding());
