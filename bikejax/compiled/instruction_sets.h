// Vector code is compiled for each instruction set, and the CPU's own is chosen at run time.

#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#define BIKEJAX_INLINE inline __attribute__((always_inline))
#define BIKEJAX_INLINE_LAMBDA __attribute__((always_inline))
#define BIKEJAX_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define BIKEJAX_BEGIN(set) BIKEJAX_PRAGMA(clang attribute push(__attribute__((target(set))), apply_to = function))
#define BIKEJAX_END BIKEJAX_PRAGMA(clang attribute pop)
#else
#define BIKEJAX_BEGIN(set) BIKEJAX_PRAGMA(GCC push_options) BIKEJAX_PRAGMA(GCC target(set))
#define BIKEJAX_END BIKEJAX_PRAGMA(GCC pop_options)
#endif

// The function of that name, from the set with registers of that size. See each_set.h.
#ifdef __x86_64__
#define BIKEJAX_FOR_REGISTER(bytes, name) \
  (bytes == kAvx512Bytes ? avx512::name : bytes == kAvx2Bytes ? avx2::name : portable::name)
#else
#define BIKEJAX_FOR_REGISTER(bytes, name) portable::name
#endif

namespace bikejax {

// The bytes in a vector register, by instruction set.
constexpr int kPortableBytes = 16;
constexpr int kAvx2Bytes = 32;
constexpr int kAvx512Bytes = 64;

inline int WidestRegister() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return kAvx512Bytes;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return kAvx2Bytes;
#endif
  return kPortableBytes;
}

// Small chances underflow, and denormal numbers are a hundred times slower. XLA flushes them too.
class FlushDenormals {
#ifdef __x86_64__
 public:
  FlushDenormals() : before_(_mm_getcsr()) { _mm_setcsr(before_ | kFlushResults | kFlushOperands); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  static constexpr unsigned kFlushResults = 0x8000;
  static constexpr unsigned kFlushOperands = 0x0040;
  unsigned before_;
#endif
};

}  // namespace bikejax
