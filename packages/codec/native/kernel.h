#pragma once
#include <stddef.h>
#include <stdint.h>

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a big-endian host uses the TypeScript codec");

namespace apus {

constexpr size_t kMaxFragments = 32;
constexpr size_t kMaxKernels = 6;

// Multiplying by a constant is a linear map of bits, and that is all that the kernels know of a field.
// A map from byte to byte is the images of the 16 low nibbles, those of the 16 high nibbles, and the
// same again as an 8x8 bit matrix. A GF(2^16) coefficient is four maps: low byte from low, low from
// high, high from low, high from high.
constexpr size_t kMapBytes = 40;
constexpr size_t kBitMatrixAt = 32;

// A loop handles a partial last step by redoing a whole step that ends at `end`, so `end` must be at least
// this.
constexpr size_t kShortestRun = 256;

// outputs = table * inputs. The table holds its coefficients row by row.
struct Product {
  const uint8_t* table;
  size_t rows;
  size_t columns;
  const uint8_t* const* inputs;
  uint8_t* const* outputs;
};

using Crc32 = uint32_t (*)(uint32_t previous, const uint8_t* bytes, size_t length);

struct Kernel {
  const char* name;
  void (*multiplyBytes)(const Product&, size_t begin, size_t end);
  void (*multiplyWords)(const Product&, size_t begin, size_t end);
  void (*sum)(const uint8_t* const* inputs, size_t count, uint8_t* output, size_t begin, size_t end);
  Crc32 crc32;
};

struct Kernels {
  Kernel list[kMaxKernels];
  size_t count;
};

// The kernels that this CPU can run, fastest first.
const Kernels& supportedKernels();

uint32_t crc32Tables(uint32_t previous, const uint8_t* bytes, size_t length);
// The fastest CRC-32 routine that this CPU has, using vectors of at most that many bits.
Crc32 bestCrc32(unsigned vectorBits);

}  // namespace apus
