// zlib's CRC-32: by tables, by carry-less multiplication on x86, and by ARM's own instruction.
#include <string.h>

#include "kernel.h"
#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

namespace apus {
namespace {

constexpr uint32_t timesX(uint32_t remainder, unsigned times) {
  while (times--) remainder = (remainder >> 1) ^ (remainder & 1 ? 0xedb88320 : 0);
  return remainder;
}

// after[n][b] is the remainder of byte b followed by n zero bytes.
struct Tables {
  uint32_t after[8][256] = {};
  constexpr Tables() {
    for (unsigned byte = 0; byte < 256; byte++) {
      for (unsigned n = 0; n < 8; n++) after[n][byte] = timesX(n ? after[n - 1][byte] : byte, 8);
    }
  }
};
constexpr Tables kTables;

uint64_t load64(const uint8_t* bytes) {
  uint64_t word;
  memcpy(&word, bytes, sizeof word);
  return word;
}

uint32_t advance(uint32_t state, const uint8_t* bytes, size_t length) {
  for (; length >= 8; bytes += 8, length -= 8) {
    const uint64_t word = load64(bytes) ^ state;
    state = 0;
    for (unsigned n = 0; n < 8; n++) state ^= kTables.after[7 - n][(word >> (8 * n)) & 255];
  }
  for (; length > 0; bytes++, length--) state = kTables.after[0][(state ^ *bytes) & 255] ^ (state >> 8);
  return state;
}

#if defined(__x86_64__)

#define PCLMUL __attribute__((target("pclmul")))
#define VPCLMUL __attribute__((target("pclmul,vpclmulqdq,avx512f")))

// Multiplying the halves of 16 bytes by these moves them `kBytes` further along the message without
// changing its remainder. Bits are reflected, which leaves a product one place short: hence the shift.
template <unsigned kBytes>
struct Fold {
  static constexpr int64_t low = int64_t{timesX(1u << 31, 8 * kBytes + 32)} << 1;
  static constexpr int64_t high = int64_t{timesX(1u << 31, 8 * kBytes - 32)} << 1;
};

__m128i load128(const uint8_t* bytes) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes)); }

template <unsigned kBytes>
PCLMUL __m128i fold(__m128i earlier, __m128i later) {
  const __m128i by = _mm_set_epi64x(Fold<kBytes>::high, Fold<kBytes>::low);
  return _mm_clmulepi64_si128(earlier, by, 0x00) ^ _mm_clmulepi64_si128(earlier, by, 0x11) ^ later;
}

template <unsigned kBytes>
VPCLMUL __m512i foldWide(__m512i earlier, __m512i later) {
  using By = Fold<kBytes>;
  const __m512i by = _mm512_set4_epi64(By::high, By::low, By::high, By::low);
  return _mm512_clmulepi64_epi128(earlier, by, 0x00) ^ _mm512_clmulepi64_epi128(earlier, by, 0x11) ^ later;
}

// `lanes` stands for all of the message before `bytes`.
PCLMUL inline uint32_t finish(const __m128i (&lanes)[4], const uint8_t* bytes, size_t length) {
  __m128i folded = fold<48>(lanes[0], fold<32>(lanes[1], fold<16>(lanes[2], lanes[3])));
  for (; length >= 16; bytes += 16, length -= 16) folded = fold<16>(folded, load128(bytes));
  return ~advance(advance(0, reinterpret_cast<const uint8_t*>(&folded), sizeof folded), bytes, length);
}

PCLMUL uint32_t crc32Pclmul(uint32_t previous, const uint8_t* bytes, size_t length) {
  if (length < 64) return crc32Tables(previous, bytes, length);
  __m128i lanes[4];
  for (size_t i = 0; i < 4; i++) lanes[i] = load128(bytes + 16 * i);
  lanes[0] ^= _mm_cvtsi32_si128(~previous);
  for (bytes += 64, length -= 64; length >= 64; bytes += 64, length -= 64) {
    for (size_t i = 0; i < 4; i++) lanes[i] = fold<64>(lanes[i], load128(bytes + 16 * i));
  }
  return finish(lanes, bytes, length);
}

VPCLMUL uint32_t crc32Vpclmul(uint32_t previous, const uint8_t* bytes, size_t length) {
  if (length < 256) return crc32Pclmul(previous, bytes, length);
  __m512i wide[4];
  for (size_t i = 0; i < 4; i++) wide[i] = _mm512_loadu_si512(bytes + 64 * i);
  wide[0] ^= _mm512_maskz_set1_epi32(1, ~previous);
  for (bytes += 256, length -= 256; length >= 256; bytes += 256, length -= 256) {
    for (size_t i = 0; i < 4; i++) wide[i] = foldWide<256>(wide[i], _mm512_loadu_si512(bytes + 64 * i));
  }
  __m512i folded = foldWide<192>(wide[0], foldWide<128>(wide[1], foldWide<64>(wide[2], wide[3])));
  for (; length >= 64; bytes += 64, length -= 64) folded = foldWide<64>(folded, _mm512_loadu_si512(bytes));
  __m128i lanes[4];
  _mm512_storeu_si512(lanes, folded);
  return finish(lanes, bytes, length);
}

#elif defined(__aarch64__)

// In assembly, as compilers disagree on how to enable the intrinsic for one function.
uint32_t crc32Arm(uint32_t previous, const uint8_t* bytes, size_t length) {
  uint32_t state = ~previous;
  for (; length >= 8; bytes += 8, length -= 8) {
    asm(".arch_extension crc\n\tcrc32x %w0, %w0, %x1" : "+r"(state) : "r"(load64(bytes)));
  }
  return ~advance(state, bytes, length);
}

#endif

}  // namespace

uint32_t crc32Tables(uint32_t previous, const uint8_t* bytes, size_t length) {
  return ~advance(~previous, bytes, length);
}

Crc32 bestCrc32([[maybe_unused]] unsigned vectorBits) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("pclmul")) {
    return vectorBits >= 512 && __builtin_cpu_supports("vpclmulqdq") ? crc32Vpclmul : crc32Pclmul;
  }
#elif defined(__aarch64__) && defined(__linux__)
  if (getauxval(AT_HWCAP) & HWCAP_CRC32) return crc32Arm;
#elif defined(__aarch64__) && defined(__APPLE__)
  return crc32Arm;
#endif
  return crc32Tables;
}

}  // namespace apus
