// The two scans of hidden_stock.py, which is their definition, as an XLA custom call.

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>
#include <vector>

#include "../../compiled/instruction_sets.h"
#include "../../compiled/sharing.h"

namespace ffi = xla::ffi;

namespace bikejax {
namespace {

// The lanes are the last axis of every array.
struct Steps {
  int64_t steps;
  int64_t lanes;
  int32_t states;
  const int32_t* edges;
  const float* odds;
  const float* reset;
  const int32_t* capacity;
  float* at_edges;
  float* was_reset;
  float* totals;
};

#define BIKEJAX_FOR_EACH_SET "../demand/compiled/scans.h"
#include "../../compiled/each_set.h"

using Floats = ffi::Buffer<ffi::F32>;
using Wholes = ffi::Buffer<ffi::S32>;

ffi::Error Dispatch(ffi::ThreadPool pool, Wholes edges, Floats odds, Floats reset, Wholes capacity,
                    ffi::Result<Floats> at_edges, ffi::Result<Floats> was_reset, ffi::Result<Floats> totals,
                    int64_t states, int64_t register_bytes) {
  const Steps steps{reset.dimensions()[0], reset.dimensions()[1],  static_cast<int32_t>(states),
                    edges.typed_data(),    odds.typed_data(),      reset.typed_data(),
                    capacity.typed_data(), at_edges->typed_data(), was_reset->typed_data(),
                    totals->typed_data()};
  constexpr int64_t kWidest = kAvx512Bytes / sizeof(float);
  if (steps.lanes % kWidest) {
    return ffi::Error::InvalidArgument("bikejax: the lanes of the hidden stock must fill whole registers");
  }
  [[maybe_unused]] const int bytes = std::min(static_cast<int>(register_bytes), WidestRegister());
  const int64_t registers = steps.lanes / kWidest;
  const int64_t parts = std::clamp<int64_t>(pool.num_threads(), 1, std::max<int64_t>(registers, 1));
  return ShareOut(pool, parts, [&](Items& items) {
    [[maybe_unused]] const FlushDenormals flush;
    const auto scan = BIKEJAX_FOR_REGISTER(bytes, Scan);
    for (int64_t part; items.Take(part);) {
      scan(steps, registers * part / parts * kWidest, registers * (part + 1) / parts * kWidest);
    }
  });
}

}  // namespace
}  // namespace bikejax

XLA_FFI_DEFINE_HANDLER_SYMBOL(bikejax_hidden_stock, bikejax::Dispatch,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::ThreadPool>()
                                  .Arg<bikejax::Wholes>()
                                  .Arg<bikejax::Floats>()
                                  .Arg<bikejax::Floats>()
                                  .Arg<bikejax::Wholes>()
                                  .Ret<bikejax::Floats>()
                                  .Ret<bikejax::Floats>()
                                  .Ret<bikejax::Floats>()
                                  .Attr<int64_t>("states")
                                  .Attr<int64_t>("register_bytes"));
