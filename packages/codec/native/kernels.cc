// Instantiates the loops for each instruction set, and lists those that this CPU can run.
#include "kernel.h"
#if defined(__x86_64__)
#include "vectors_x86.h"
#elif defined(__aarch64__)
#include "vectors_neon.h"
#endif

#define UNROLL _Pragma("GCC unroll 4")
#define ALWAYS_INLINE __attribute__((always_inline)) inline

namespace apus {
namespace {

namespace scalar {
struct Vectors {
  using Vector = uint8_t;
  static Vector load(const uint8_t* from) { return *from; }
  static void store(uint8_t* to, Vector byte) { *to = byte; }
  // Two bytes in a row are already a word's low and high byte.
  static void splitWords(Vector&, Vector&) {}
  static void joinWords(Vector&, Vector&) {}
};
struct Maps {
  static uint8_t operand(uint8_t byte) { return byte; }
  static const uint8_t* load(const uint8_t* map) { return map; }
  static uint8_t apply(const uint8_t* map, uint8_t x) { return map[x & 15] ^ map[16 + (x >> 4)]; }
};
#define TARGET
#include "loops.h"
}  // namespace scalar

#if defined(__x86_64__)

namespace ssse3 {
using Vectors = Vectors128;
using Maps = ShuffleMaps128;
#define TARGET SSSE3
#include "loops.h"
}  // namespace ssse3

namespace avx2 {
using Vectors = Vectors256;
using Maps = ShuffleMaps256;
#define TARGET AVX2
#include "loops.h"
}  // namespace avx2

namespace avx512 {
using Vectors = Vectors512;
using Maps = ShuffleMaps512;
#define TARGET AVX512
#include "loops.h"
}  // namespace avx512

namespace gfni_avx2 {
using Vectors = Vectors256;
using Maps = AffineMaps256;
#define TARGET GFNI_AVX2
#include "loops.h"
}  // namespace gfni_avx2

namespace gfni_avx512 {
using Vectors = Vectors512;
using Maps = AffineMaps512;
#define TARGET GFNI_AVX512
#include "loops.h"
}  // namespace gfni_avx512

#elif defined(__aarch64__)

namespace neon {
using Vectors = NeonVectors;
using Maps = NeonMaps;
#define TARGET
#include "loops.h"
}  // namespace neon

#endif

Kernels detect() {
  Kernels found{};
  const auto add = [&](const Kernel& kernel) { found.list[found.count++] = kernel; };
#if defined(__x86_64__)
  __builtin_cpu_init();
  const bool hasAvx2 = __builtin_cpu_supports("avx2");
  const bool hasAvx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw");
  const bool hasGfni = __builtin_cpu_supports("gfni");
  if (hasGfni && hasAvx512) add(gfni_avx512::kernel("gfni-avx512", bestCrc32(512)));
  if (hasGfni && hasAvx2) add(gfni_avx2::kernel("gfni-avx2", bestCrc32(256)));
  if (hasAvx512) add(avx512::kernel("avx512", bestCrc32(512)));
  if (hasAvx2) add(avx2::kernel("avx2", bestCrc32(256)));
  if (__builtin_cpu_supports("ssse3")) add(ssse3::kernel("ssse3", bestCrc32(128)));
#elif defined(__aarch64__)
  add(neon::kernel("neon", bestCrc32(128)));
#endif
  add(scalar::kernel("scalar", crc32Tables));
  return found;
}

}  // namespace

const Kernels& supportedKernels() {
  static const Kernels kernels = detect();
  return kernels;
}

}  // namespace apus
