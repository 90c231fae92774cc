// Runs a kernel over whole payloads. Lengths are trusted here: addon.cc has checked them.
#pragma once
#include "kernel.h"

namespace apus {

constexpr size_t kHeaderBytes = 80;
constexpr size_t kAlignment = 64;
constexpr size_t kPacketBytes = 1024;

struct Bytes {
  uint8_t* data;
  size_t length;
};

// For GF(2) the table has one byte, 0 or 1, per coefficient; for GF(2^4), 4 by 4 of them.
struct Matrix {
  const Kernel& kernel;
  unsigned fieldBits;
  const uint8_t* table;
  size_t rows;
  size_t columns;
};

// Both are 0 for a field that is not supported.
size_t coefficientBytes(unsigned fieldBits);
size_t symbolBytes(unsigned fieldBits);

size_t payloadBytesOf(const uint8_t* header);

// The first `copyCount` inputs are also copied to `copies`, while they are in cache.
void multiply(const Matrix&, const uint8_t* const* inputs, uint8_t* const* outputs, uint8_t* const* copies,
              size_t copyCount, size_t length);

// Writes fragment i at `first + i * stride`. `header` lacks only the index and the CRCs.
void encode(const Matrix&, const Bytes* pieces, size_t pieceCount, const uint8_t* header, uint8_t* first,
            size_t stride);

}  // namespace apus
