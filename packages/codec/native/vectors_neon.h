// What loops.h needs of NEON, which every 64-bit ARM CPU has.
#pragma once
#include <arm_neon.h>

namespace apus {

struct NeonVectors {
  using Vector = uint8x16_t;
  static Vector load(const uint8_t* from) { return vld1q_u8(from); }
  static void store(uint8_t* to, Vector vector) { vst1q_u8(to, vector); }
  static void splitWords(Vector& a, Vector& b) {
    const Vector low = vuzp1q_u8(a, b);
    b = vuzp2q_u8(a, b);
    a = low;
  }
  static void joinWords(Vector& low, Vector& high) {
    const Vector first = vzip1q_u8(low, high);
    high = vzip2q_u8(low, high);
    low = first;
  }
};

struct NeonMaps {
  struct Nibbles {
    uint8x16_t low, high;
  };
  static Nibbles operand(uint8x16_t bytes) { return {vandq_u8(bytes, vdupq_n_u8(15)), vshrq_n_u8(bytes, 4)}; }
  static Nibbles load(const uint8_t* map) { return {vld1q_u8(map), vld1q_u8(map + 16)}; }
  static uint8x16_t apply(const Nibbles& map, const Nibbles& x) {
    return vqtbl1q_u8(map.low, x.low) ^ vqtbl1q_u8(map.high, x.high);
  }
};

}  // namespace apus
