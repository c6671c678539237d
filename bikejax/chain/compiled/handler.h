// A stencil as an XLA custom call, which call.py makes.
//
// Lanes are sorted so that neighbours are alike, cut into tiles of one vector register, and shared out over threads.
// `Kinds::For` gives the function that solves one tile, so each layer may have kinds of its own.

#pragma once

#include <type_traits>
#include <utility>

#include "../../compiled/instruction_sets.h"
#include "../../compiled/sharing.h"
#include "call.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace bikejax {

namespace ffi = xla::ffi;

// Touching new memory in small pages would take longer than the series. NumPy asks for large ones too.
inline void AskForLargePages([[maybe_unused]] const ffi::AnyBuffer& result) {
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t kLargePage = 2 << 20;
  const uintptr_t begin = reinterpret_cast<uintptr_t>(result.untyped_data());
  const uintptr_t first = (begin + kLargePage - 1) / kLargePage * kLargePage;
  const uintptr_t end = (begin + result.size_bytes()) / kLargePage * kLargePage;
  if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
}

inline Array ArrayOf(const ffi::AnyBuffer& buffer) {
  const int64_t chains = std::max<int64_t>(buffer.dimensions()[0], 1);
  const int64_t axes = buffer.dimensions().size();
  return {buffer.untyped_data(), static_cast<int64_t>(buffer.element_count()) / chains, axes};
}

struct Settings {
  int64_t first_charge;
  int64_t kind;
  int64_t levels;
  int64_t curves_a_column;
  int64_t register_bytes;
  int64_t below;
  int64_t above;
  double largest_piece;
  double tie;
  double past_top;
};

// The rates are by (chain, interval), and the tops by (chain, column).
struct Operands {
  ffi::AnyBuffer down;
  ffi::AnyBuffer up;
  ffi::AnyBuffer tops;
  ffi::AnyBuffer thresholds;
  ffi::RemainingArgs own;
};

template <typename Real>
Call<Real> CallOf(const Operands& operands, const ffi::RemainingRets& results, const Settings& settings) {
  Call<Real> call{};
  call.kind = settings.kind;
  call.down = operands.down.typed_data<Real>();
  call.up = operands.up.typed_data<Real>();
  call.intervals = operands.down.dimensions()[1];
  call.levels = settings.levels;
  call.curves_a_column = settings.curves_a_column;
  for (size_t place = 0; place < operands.own.size(); ++place) {
    const bool is_charge = static_cast<int64_t>(place) >= settings.first_charge;
    (is_charge ? call.charges : call.operands).push_back(ArrayOf(operands.own.get<ffi::AnyBuffer>(place).value()));
  }
  for (size_t place = 0; place < results.size(); ++place) {
    const ffi::AnyBuffer result = *results.get<ffi::AnyBuffer>(place).value();
    AskForLargePages(result);
    call.results.push_back(ArrayOf(result));
  }

  call.term_counts = TermCounts(operands.thresholds.typed_data<Real>(), operands.thresholds.element_count());
  call.reciprocals.resize(call.term_counts.Most() + 1);
  for (int k = 1; k <= call.term_counts.Most(); ++k) call.reciprocals[k] = 1 / static_cast<Real>(k);
  call.largest_piece = static_cast<Real>(settings.largest_piece);
  call.tie = static_cast<Real>(settings.tie);
  call.past_top = static_cast<Real>(settings.past_top);
  call.below = static_cast<int>(settings.below);
  call.above = static_cast<int>(settings.above);
  return call;
}

template <typename Kinds, typename Real>
ffi::Error Run(ffi::ThreadPool pool, const Operands& operands, ffi::RemainingRets results, const Settings& settings) {
  const Call<Real> call = CallOf<Real>(operands, results, settings);
  const int register_bytes = std::min(static_cast<int>(settings.register_bytes), WidestRegister());
  const int64_t width = register_bytes / sizeof(Real);
  const auto shape = operands.tops.dimensions();
  const std::vector<Lane> lanes = SortedLanes(call, operands.tops.typed_data<int32_t>(), shape[0], shape[1], width);
  const int64_t count = lanes.size();

  return ShareOut(pool, (count + width - 1) / width, [&](Items& tiles) {
    [[maybe_unused]] const FlushDenormals flush;
    const auto run_tile = Kinds::template For<Real>(register_bytes);
    Scratch scratch;
    for (int64_t tile; tiles.Take(tile);) {
      const int64_t first = tile * width;
      run_tile(call, &lanes[first], static_cast<int>(std::min(width, count - first)), scratch);
    }
  });
}

template <typename Kinds>
ffi::Error Dispatch(ffi::ThreadPool pool, ffi::AnyBuffer down, ffi::AnyBuffer up, ffi::AnyBuffer tops,
                    ffi::AnyBuffer thresholds, ffi::RemainingArgs own, ffi::RemainingRets results, int64_t first_charge,
                    int64_t kind, int64_t levels, int64_t curves_a_column, int64_t register_bytes, int64_t below,
                    int64_t above, double largest_piece, double tie, double past_top) {
  const Operands operands{down, up, tops, thresholds, own};
  const Settings settings{first_charge, kind,          levels, curves_a_column, register_bytes, below,
                          above,        largest_piece, tie,    past_top};
  try {
    if (down.element_type() == ffi::F32) return Run<Kinds, float>(pool, operands, results, settings);
    return Run<Kinds, double>(pool, operands, results, settings);
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "bikejax: no memory for the list of lanes"};
  }
}

inline auto StencilBinding() {
  return ffi::Ffi::Bind()
      .Ctx<ffi::ThreadPool>()
      .Arg<ffi::AnyBuffer>()
      .Arg<ffi::AnyBuffer>()
      .Arg<ffi::AnyBuffer>()
      .Arg<ffi::AnyBuffer>()
      .RemainingArgs()
      .RemainingRets()
      .Attr<int64_t>("first_charge")
      .Attr<int64_t>("kind")
      .Attr<int64_t>("levels")
      .Attr<int64_t>("curves_a_column")
      .Attr<int64_t>("register_bytes")
      .Attr<int64_t>("below")
      .Attr<int64_t>("above")
      .Attr<double>("largest_piece")
      .Attr<double>("tie")
      .Attr<double>("past_top");
}

}  // namespace bikejax
