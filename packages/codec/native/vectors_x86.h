// What loops.h needs of each x86 instruction set. Each function names its own target, so the addon
// runs on any x86-64 CPU, whichever one built it.
#pragma once
#include <immintrin.h>
#include <string.h>

#include "kernel.h"

#define SSSE3 __attribute__((target("ssse3")))
#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f,avx512bw")))
#define GFNI_AVX2 __attribute__((target("gfni,avx2")))
#define GFNI_AVX512 __attribute__((target("gfni,avx512f,avx512bw")))

// The three widths differ only in the names of their intrinsics. Packing and unpacking both work
// within 128-bit lanes, so joinWords undoes splitWords at any width.
#define DEFINE_VECTORS(Name, ShuffleMaps, TARGET, Type, prefix, broadcast)                        \
  struct Name {                                                                                   \
    using Vector = Type;                                                                          \
    TARGET static Vector load(const uint8_t* from) {                                              \
      Vector vector;                                                                              \
      memcpy(&vector, from, sizeof vector);                                                       \
      return vector;                                                                              \
    }                                                                                             \
    TARGET static void store(uint8_t* to, Vector vector) { memcpy(to, &vector, sizeof vector); }  \
    TARGET static void splitWords(Vector& a, Vector& b) {                                         \
      const Vector mask = prefix##_set1_epi16(0xff);                                              \
      const Vector low = prefix##_packus_epi16(a & mask, b & mask);                               \
      b = prefix##_packus_epi16(prefix##_srli_epi16(a, 8), prefix##_srli_epi16(b, 8));            \
      a = low;                                                                                    \
    }                                                                                             \
    TARGET static void joinWords(Vector& low, Vector& high) {                                     \
      const Vector first = prefix##_unpacklo_epi8(low, high);                                     \
      high = prefix##_unpackhi_epi8(low, high);                                                   \
      low = first;                                                                                \
    }                                                                                             \
  };                                                                                              \
  struct ShuffleMaps {                                                                            \
    struct Nibbles {                                                                              \
      Type low, high;                                                                             \
    };                                                                                            \
    TARGET static Nibbles operand(Type bytes) {                                                   \
      const Type mask = prefix##_set1_epi8(15);                                                   \
      return {bytes & mask, prefix##_srli_epi16(bytes, 4) & mask};                                \
    }                                                                                             \
    TARGET static Nibbles load(const uint8_t* map) {                                              \
      const __m128i* tables = reinterpret_cast<const __m128i*>(map);                              \
      return {broadcast(_mm_loadu_si128(tables)), broadcast(_mm_loadu_si128(tables + 1))};        \
    }                                                                                             \
    TARGET static Type apply(const Nibbles& map, const Nibbles& x) {                              \
      return prefix##_shuffle_epi8(map.low, x.low) ^ prefix##_shuffle_epi8(map.high, x.high);     \
    }                                                                                             \
  }

// The empty asm keeps the broadcast an instruction of its own: some Clang releases encode the
// address wrongly when they fold it into the affine transform.
#define DEFINE_AFFINE_MAPS(Name, TARGET, Type, prefix, broadcast)                                 \
  struct Name {                                                                                   \
    TARGET static Type operand(Type bytes) { return bytes; }                                      \
    TARGET static Type load(const uint8_t* map) {                                                 \
      int64_t bits;                                                                               \
      memcpy(&bits, map + kBitMatrixAt, sizeof bits);                                             \
      Type matrix = broadcast(bits);                                                              \
      asm("" : "+v"(matrix));                                                                     \
      return matrix;                                                                              \
    }                                                                                             \
    TARGET static Type apply(Type map, Type x) { return prefix##_gf2p8affine_epi64_epi8(x, map, 0); } \
  }

#define BROADCAST_512(table) _mm512_maskz_broadcast_i32x4(0xffff, table)

namespace apus {

DEFINE_VECTORS(Vectors128, ShuffleMaps128, SSSE3, __m128i, _mm, );
DEFINE_VECTORS(Vectors256, ShuffleMaps256, AVX2, __m256i, _mm256, _mm256_broadcastsi128_si256);
DEFINE_VECTORS(Vectors512, ShuffleMaps512, AVX512, __m512i, _mm512, BROADCAST_512);
DEFINE_AFFINE_MAPS(AffineMaps256, GFNI_AVX2, __m256i, _mm256, _mm256_set1_epi64x);
DEFINE_AFFINE_MAPS(AffineMaps512, GFNI_AVX512, __m512i, _mm512, _mm512_set1_epi64);

}  // namespace apus
