// The loops of one kernel. Included once per instruction set, in a namespace that defines `Vectors`,
// `Maps` and TARGET, because a function's target cannot be a template parameter.

using Vector = Vectors::Vector;

// One pass over the inputs for kRows outputs, whose sums stay in registers.
template <size_t kRows, bool kWords>
TARGET void multiplyRows(const Product& product, size_t firstRow, size_t begin, size_t end) {
  constexpr size_t kStep = 2 * sizeof(Vector);
  constexpr size_t kCoefficientBytes = kWords ? 4 * kMapBytes : kMapBytes;
  const size_t columns = product.columns;
  const size_t rowBytes = columns * kCoefficientBytes;
  const uint8_t* const table = product.table + firstRow * rowBytes;
  const uint8_t* const* const inputs = product.inputs;
  uint8_t* const* const outputs = product.outputs + firstRow;

  for (size_t next = begin; next < end; next += kStep) {
    const size_t at = next + kStep > end ? end - kStep : next;
    Vector sums[kRows][2];
    UNROLL for (size_t row = 0; row < kRows; row++) sums[row][0] = sums[row][1] = Vector{};
    for (size_t column = 0; column < columns; column++) {
      Vector first = Vectors::load(inputs[column] + at);
      Vector second = Vectors::load(inputs[column] + at + sizeof(Vector));
      if constexpr (kWords) Vectors::splitWords(first, second);
      const auto a = Maps::operand(first);
      const auto b = Maps::operand(second);
      UNROLL for (size_t row = 0; row < kRows; row++) {
        const uint8_t* maps = table + row * rowBytes + column * kCoefficientBytes;
        if constexpr (kWords) {
          sums[row][0] ^= Maps::apply(Maps::load(maps), a) ^ Maps::apply(Maps::load(maps + kMapBytes), b);
          maps += 2 * kMapBytes;
          sums[row][1] ^= Maps::apply(Maps::load(maps), a) ^ Maps::apply(Maps::load(maps + kMapBytes), b);
        } else {
          const auto map = Maps::load(maps);
          sums[row][0] ^= Maps::apply(map, a);
          sums[row][1] ^= Maps::apply(map, b);
        }
      }
    }
    UNROLL for (size_t row = 0; row < kRows; row++) {
      if constexpr (kWords) Vectors::joinWords(sums[row][0], sums[row][1]);
      uint8_t* const output = outputs[row] + at;
      Vectors::store(output, sums[row][0]);
      Vectors::store(output + sizeof(Vector), sums[row][1]);
    }
  }
}

template <bool kWords>
void multiply(const Product& product, size_t begin, size_t end) {
  size_t row = 0;
  for (; row + 4 <= product.rows; row += 4) multiplyRows<4, kWords>(product, row, begin, end);
  switch (product.rows - row) {
    case 3: return multiplyRows<3, kWords>(product, row, begin, end);
    case 2: return multiplyRows<2, kWords>(product, row, begin, end);
    case 1: return multiplyRows<1, kWords>(product, row, begin, end);
  }
}

TARGET void sum(const uint8_t* const* inputs, size_t count, uint8_t* output, size_t begin, size_t end) {
  constexpr size_t kLanes = 4;
  constexpr size_t kStep = kLanes * sizeof(Vector);
  static_assert(kStep <= kShortestRun);
  for (size_t next = begin; next < end; next += kStep) {
    const size_t at = next + kStep > end ? end - kStep : next;
    Vector sums[kLanes] = {};
    for (size_t input = 0; input < count; input++) {
      UNROLL for (size_t lane = 0; lane < kLanes; lane++) {
        sums[lane] ^= Vectors::load(inputs[input] + at + lane * sizeof(Vector));
      }
    }
    UNROLL for (size_t lane = 0; lane < kLanes; lane++) {
      Vectors::store(output + at + lane * sizeof(Vector), sums[lane]);
    }
  }
}

Kernel kernel(const char* name, Crc32 crc32) { return {name, multiply<false>, multiply<true>, sum, crc32}; }

#undef TARGET
