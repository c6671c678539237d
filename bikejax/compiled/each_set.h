// Includes the header that BIKEJAX_FOR_EACH_SET names once for each instruction set, in a namespace that defines
// kBytes, the size of a register.

// clang-format off
namespace portable {
constexpr int kBytes = kPortableBytes;
#include BIKEJAX_FOR_EACH_SET
}  // namespace portable

#ifdef __x86_64__
BIKEJAX_BEGIN("avx2,fma")
namespace avx2 {
constexpr int kBytes = kAvx2Bytes;
#include BIKEJAX_FOR_EACH_SET
}  // namespace avx2
BIKEJAX_END

BIKEJAX_BEGIN("avx512f,avx512dq,fma")
namespace avx512 {
constexpr int kBytes = kAvx512Bytes;
#include BIKEJAX_FOR_EACH_SET
}  // namespace avx512
BIKEJAX_END
#endif
// clang-format on
