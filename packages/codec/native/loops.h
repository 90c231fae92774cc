// The loops of one kernel. Included once per instruction set, in a namespace that defines `Vectors`,
// `Maps` and TARGET, because a function's target cannot be a template parameter.

using Vector = Vectors::Vector;

// Vectors per step: AVX-512 has twice as many registers as the others.
constexpr size_t kLanes = sizeof(Vector) == 64 ? 4 : 2;
constexpr size_t kStep = kLanes * sizeof(Vector);
static_assert(kStep <= kShortestRun);

// The hardware's own prefetcher falls behind when it has a dozen streams to follow. Reaching further
// ahead than this, or prefetching the outputs too, measures slower.
ALWAYS_INLINE void prefetch(const uint8_t* step) {
  if constexpr (sizeof(Vector) == 1) return;
  const uintptr_t ahead = reinterpret_cast<uintptr_t>(step) + 256;
  UNROLL for (size_t line = 0; line < kStep; line += 64) {
    __builtin_prefetch(reinterpret_cast<const void*>(ahead + line));
  }
}

// Adds one step of one input, times its coefficients, to the sums of each row.
template <size_t kRows, bool kWords>
TARGET ALWAYS_INLINE void addColumn(Vector (&sums)[kRows][kLanes], const uint8_t* input, const uint8_t* maps,
                                    size_t rowBytes) {
  prefetch(input);
  decltype(Maps::operand(Vector{})) operands[kLanes];
  UNROLL for (size_t lane = 0; lane < kLanes; lane += 2) {
    Vector first = Vectors::load(input + lane * sizeof(Vector));
    Vector second = Vectors::load(input + (lane + 1) * sizeof(Vector));
    if constexpr (kWords) Vectors::splitWords(first, second);
    operands[lane] = Maps::operand(first);
    operands[lane + 1] = Maps::operand(second);
  }
  UNROLL for (size_t row = 0; row < kRows; row++) {
    // For words, even lanes hold low bytes and odd lanes high bytes.
    constexpr size_t kHalves = kWords ? 2 : 1;
    UNROLL for (size_t part = 0; part < kHalves * kHalves; part++) {
      const auto map = Maps::load(maps + row * rowBytes + part * kMapBytes);
      UNROLL for (size_t lane = 0; lane < kLanes; lane += kHalves) {
        sums[row][lane + part / kHalves] ^= Maps::apply(map, operands[lane + part % kHalves]);
      }
    }
  }
}

// One pass over the inputs for kRows outputs, whose sums stay in registers.
template <size_t kRows, bool kWords>
TARGET void multiplyRows(const Product& product, size_t firstRow, size_t begin, size_t end) {
  constexpr size_t kCoefficientBytes = kWords ? 4 * kMapBytes : kMapBytes;
  // Two columns at a time let AVX-512 add both with one three-way XOR.
  constexpr bool kInPairs = sizeof(Vector) == 64 && !kWords && sizeof(Maps::load(nullptr)) == 64;
  const size_t columns = product.columns;
  const size_t rowBytes = columns * kCoefficientBytes;
  const uint8_t* const table = product.table + firstRow * rowBytes;
  const uint8_t* const* const inputs = product.inputs;
  uint8_t* const* const outputs = product.outputs + firstRow;

  for (size_t next = begin; next < end; next += kStep) {
    const size_t at = next + kStep > end ? end - kStep : next;
    Vector sums[kRows][kLanes];
    UNROLL for (size_t row = 0; row < kRows; row++) {
      UNROLL for (size_t lane = 0; lane < kLanes; lane++) sums[row][lane] = Vector{};
    }
    size_t j = 0;
    for (; kInPairs && j + 2 <= columns; j += 2) {
      addColumn<kRows, kWords>(sums, inputs[j] + at, table + j * kCoefficientBytes, rowBytes);
      addColumn<kRows, kWords>(sums, inputs[j + 1] + at, table + (j + 1) * kCoefficientBytes, rowBytes);
    }
    for (; j < columns; j++) {
      addColumn<kRows, kWords>(sums, inputs[j] + at, table + j * kCoefficientBytes, rowBytes);
    }
    UNROLL for (size_t row = 0; row < kRows; row++) {
      uint8_t* const output = outputs[row] + at;
      UNROLL for (size_t lane = 0; lane < kLanes; lane += 2) {
        if constexpr (kWords) Vectors::joinWords(sums[row][lane], sums[row][lane + 1]);
        Vectors::store(output + lane * sizeof(Vector), sums[row][lane]);
        Vectors::store(output + (lane + 1) * sizeof(Vector), sums[row][lane + 1]);
      }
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
  constexpr size_t kSums = 4;
  constexpr size_t kSumStep = kSums * sizeof(Vector);
  static_assert(kSumStep <= kShortestRun);
  for (size_t next = begin; next < end; next += kSumStep) {
    const size_t at = next + kSumStep > end ? end - kSumStep : next;
    Vector sums[kSums] = {};
    for (size_t input = 0; input < count; input++) {
      const uint8_t* const from = inputs[input] + at;
      UNROLL for (size_t i = 0; i < kSums; i++) sums[i] ^= Vectors::load(from + i * sizeof(Vector));
    }
    UNROLL for (size_t i = 0; i < kSums; i++) Vectors::store(output + at + i * sizeof(Vector), sums[i]);
  }
}

Kernel kernel(const char* name, Crc32 crc32) { return {name, multiply<false>, multiply<true>, sum, crc32}; }

#undef TARGET
