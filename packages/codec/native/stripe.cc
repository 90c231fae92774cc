#include "stripe.h"

#include <string.h>

namespace apus {
namespace {

// Offsets in a fragment header; header.ts has them all.
constexpr size_t kIndexAt = 0, kPayloadBytesAt = 4, kChecksumTypeAt = 20, kPayloadCrcAt = 21;
constexpr size_t kMagicAt = 59, kHeaderCrcAt = 67;
constexpr uint8_t kChecksumCrc32 = 2;

// Payloads are worked on side by side in blocks, so that each step finds the last one's bytes in cache.
constexpr size_t kBlockBytes = 32768;
constexpr size_t kPlanes = 4;

size_t least(size_t a, size_t b) { return a < b ? a : b; }

void store32(uint8_t* to, uint32_t value) { memcpy(to, &value, sizeof value); }

// Multiplies by a matrix of bits. A payload is made of blocks of `planes` packets, and each packet of a block
// has its own row and column of the table.
void sumPackets(const Kernel& kernel, const Product& product, size_t planes, size_t begin, size_t end) {
  const uint8_t* bit = product.table;
  for (size_t row = 0; row < product.rows * planes; row++) {
    const uint8_t* terms[kMaxFragments * kPlanes];
    size_t count = 0;
    for (size_t column = 0; column < product.columns; column++) {
      for (size_t plane = 0; plane < planes; plane++) {
        terms[count] = product.inputs[column] + plane * kPacketBytes;
        count += *bit++ != 0;
      }
    }
    uint8_t* const output = product.outputs[row / planes] + row % planes * kPacketBytes;
    if (planes == 1) {
      kernel.sum(terms, count, output, begin, end);
      continue;
    }
    for (size_t at = begin; at < end; at += planes * kPacketBytes) {
      kernel.sum(terms, count, output, at, at + kPacketBytes);
    }
  }
}

void multiplyBlock(const Matrix& matrix, const uint8_t* const* inputs, uint8_t* const* outputs, size_t begin,
                   size_t end);

// Payloads too short for a kernel's step go through padded copies.
void multiplyShort(const Matrix& matrix, const uint8_t* const* inputs, uint8_t* const* outputs,
                   size_t length) {
  uint8_t padded[kMaxFragments * 2][kShortestRun];
  uint8_t* lines[kMaxFragments * 2];
  for (size_t i = 0; i < matrix.columns + matrix.rows; i++) lines[i] = padded[i];
  for (size_t i = 0; i < matrix.columns; i++) memcpy(memset(lines[i], 0, kShortestRun), inputs[i], length);
  multiplyBlock(matrix, lines, lines + matrix.columns, 0, kShortestRun);
  for (size_t i = 0; i < matrix.rows; i++) memcpy(outputs[i], lines[matrix.columns + i], length);
}

void multiplyBlock(const Matrix& matrix, const uint8_t* const* inputs, uint8_t* const* outputs, size_t begin,
                   size_t end) {
  if (end < kShortestRun) return multiplyShort(matrix, inputs, outputs, end);
  const Product product{matrix.table, matrix.rows, matrix.columns, inputs, outputs};
  switch (matrix.fieldBits) {
    case 1: return sumPackets(matrix.kernel, product, 1, begin, end);
    case 4: return sumPackets(matrix.kernel, product, kPlanes, begin, end);
    case 8: return matrix.kernel.multiplyBytes(product, begin, end);
    case 16: return matrix.kernel.multiplyWords(product, begin, end);
  }
}

// A position in a segment that lies in pieces. Beyond its end it reads zeros.
struct Cursor {
  const Bytes* piece;
  const Bytes* end;
  size_t offset;

  // Copies the next `length` bytes to `to`, or skips them if `to` is null.
  void read(uint8_t* to, size_t length) {
    while (length > 0 && piece != end) {
      const size_t count = least(length, piece->length - offset);
      if (to && count > 0) to = static_cast<uint8_t*>(memmove(to, piece->data + offset, count)) + count;
      length -= count;
      offset += count;
      if (offset == piece->length) piece++, offset = 0;
    }
    if (to && length > 0) memset(to, 0, length);
  }
};

}  // namespace

size_t coefficientBytes(unsigned fieldBits) {
  switch (fieldBits) {
    case 1: return 1;
    case 4: return kPlanes * kPlanes;
    case 8: return kMapBytes;
    case 16: return 4 * kMapBytes;
    default: return 0;
  }
}

size_t symbolBytes(unsigned fieldBits) {
  if (coefficientBytes(fieldBits) == 0) return 0;
  return fieldBits == 4 ? kPlanes * kPacketBytes : (fieldBits + 7) / 8;
}

size_t payloadBytesOf(const uint8_t* header) {
  uint32_t length;
  memcpy(&length, header + kPayloadBytesAt, sizeof length);
  return length;
}

void multiply(const Matrix& matrix, const uint8_t* const* inputs, uint8_t* const* outputs,
              uint8_t* const* copies, size_t copyCount, size_t length) {
  for (size_t begin = 0; begin < length; begin += kBlockBytes) {
    const size_t size = least(kBlockBytes, length - begin);
    multiplyBlock(matrix, inputs, outputs, begin, begin + size);
    for (size_t i = 0; i < copyCount; i++) memmove(copies[i] + begin, inputs[i] + begin, size);
  }
}

void encode(const Matrix& matrix, const Bytes* pieces, size_t pieceCount, const uint8_t* header,
            uint8_t* first, size_t stride) {
  const size_t k = matrix.columns, count = k + matrix.rows, length = payloadBytesOf(header);
  const bool checksum = header[kChecksumTypeAt] == kChecksumCrc32;
  uint8_t* payloads[kMaxFragments];
  uint32_t crcs[kMaxFragments] = {};
  Cursor cursors[kMaxFragments];
  for (size_t i = 0; i < count; i++) payloads[i] = first + i * stride + kHeaderBytes;
  Cursor next{pieces, pieces + pieceCount, 0};
  for (size_t i = 0; i < k; i++, next.read(nullptr, length)) cursors[i] = next;

  for (size_t begin = 0; begin < length; begin += kBlockBytes) {
    const size_t size = least(kBlockBytes, length - begin);
    const auto addToCrc = [&](size_t i) {
      if (checksum) crcs[i] = matrix.kernel.crc32(crcs[i], payloads[i] + begin, size);
    };
    for (size_t i = 0; i < k; i++) {
      cursors[i].read(payloads[i] + begin, size);
      addToCrc(i);
    }
    multiplyBlock(matrix, payloads, payloads + k, begin, begin + size);
    for (size_t i = k; i < count; i++) addToCrc(i);
  }

  for (size_t i = 0; i < count; i++) {
    uint8_t* const fragment = first + i * stride;
    memcpy(fragment, header, kHeaderBytes);
    store32(fragment + kIndexAt, i);
    store32(fragment + kPayloadCrcAt, crcs[i]);
    store32(fragment + kHeaderCrcAt, crc32Tables(0, fragment, kMagicAt));
  }
}

}  // namespace apus
