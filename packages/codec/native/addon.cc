// The boundary with JavaScript (see native-kernels.ts). Nothing passes it unchecked.
#include <node_api.h>
#include <stdlib.h>
#include <string.h>

#include <vector>

#include "stripe.h"

namespace apus {
namespace {

constexpr size_t kMaxArguments = 5 + 3 * kMaxFragments;
constexpr size_t kMaxPieces = 1 << 16;

// The arguments of one call. The first bad one throws, and all later reads are harmless.
class Call {
 public:
  // `most` arguments are read; missing ones are undefined.
  Call(napi_env env, napi_callback_info info, size_t most) : env_(env), count_(most) {
    require(napi_get_cb_info(env, info, &count_, arguments_, nullptr, nullptr) == napi_ok, "unreadable call");
    require(count_ <= most, "too many arguments");
  }

  bool require(bool condition, const char* complaint) {
    if (ok_ && !condition) {
      bool thrown = false;
      napi_is_exception_pending(env_, &thrown);
      if (!thrown) napi_throw_range_error(env_, "ERR_APUS_CODEC", complaint);
      ok_ = false;
    }
    return ok_;
  }

  uint32_t number(size_t position) {
    double value = -1;
    if (ok_) napi_get_value_double(env_, arguments_[position], &value);
    const bool valid = value >= 0 && value <= UINT32_MAX && value == static_cast<uint32_t>(value);
    return require(valid, "expected an unsigned 32-bit integer") ? static_cast<uint32_t>(value) : 0;
  }

  // Reading an element can run a getter, which can detach a buffer. So read a list before any bytes.
  std::vector<napi_value> list(size_t position, size_t most) {
    uint32_t length = 0;
    require(ok_ && napi_get_array_length(env_, arguments_[position], &length) == napi_ok, "expected a list");
    if (!require(length <= most, "too many arrays of bytes")) return {};
    std::vector<napi_value> elements(length);
    for (uint32_t i = 0; i < length; i++) {
      const napi_status status = napi_get_element(env_, arguments_[position], i, &elements[i]);
      if (!require(status == napi_ok, "unreadable element")) return {};
    }
    return elements;
  }

  Bytes bytesOf(napi_value value) {
    napi_typedarray_type type = napi_int8_array;
    size_t length = 0;
    void* data = nullptr;
    if (ok_) napi_get_typedarray_info(env_, value, &type, &length, &data, nullptr, nullptr);
    if (!require(type == napi_uint8_array, "expected a Uint8Array")) return {};
    return {static_cast<uint8_t*>(data), length};
  }

  Bytes bytes(size_t position) { return bytesOf(arguments_[position]); }

  const Kernel& kernel() {
    const Kernels& kernels = supportedKernels();
    const uint32_t id = number(0);
    return kernels.list[require(id < kernels.count, "no such kernel") ? id : 0];
  }

  // Reads the kernel, the field and the table from the first three arguments, for payloads of `length` bytes.
  Matrix matrix(size_t rows, size_t columns, size_t length) {
    const Kernel& chosen = kernel();
    const unsigned fieldBits = number(1);
    const Bytes table = bytes(2);
    require(rows >= 1 && rows <= kMaxFragments && columns >= 1 && columns <= kMaxFragments, "bad shape");
    if (require(symbolBytes(fieldBits) != 0, "no such field")) {
      require(length % symbolBytes(fieldBits) == 0, "payloads must hold whole symbols");
      require(table.length == rows * columns * coefficientBytes(fieldBits), "the table has the wrong size");
    }
    return {chosen, fieldBits, table.data, rows, columns};
  }

  napi_value result(uint32_t number) {
    napi_value value = nullptr;
    napi_create_uint32(env_, number, &value);
    return value;
  }

  bool ok() const { return ok_; }
  size_t count() const { return count_; }

 private:
  napi_env env_;
  size_t count_;
  napi_value arguments_[kMaxArguments];
  bool ok_ = true;
};

// crc32(kernel, bytes, previous)
napi_value callCrc32(napi_env env, napi_callback_info info) {
  Call call(env, info, 3);
  const Kernel& kernel = call.kernel();
  const Bytes bytes = call.bytes(1);
  const uint32_t previous = call.number(2);
  return call.ok() ? call.result(kernel.crc32(previous, bytes.data, bytes.length)) : nullptr;
}

// multiply(kernel, fieldBits, table, columns, rows, ...inputs, ...outputs, ...copies)
napi_value callMultiply(napi_env env, napi_callback_info info) {
  constexpr size_t kFirst = 5;
  Call call(env, info, kMaxArguments);
  const uint64_t columns = call.number(3), rows = call.number(4);
  const size_t length = call.bytes(kFirst).length;
  const Matrix matrix = call.matrix(rows, columns, length);
  const uint64_t fewest = kFirst + columns + rows;
  const uint64_t copies = call.count() - fewest;
  if (!call.require(call.count() >= fewest && copies <= columns, "wrong number of payloads")) return nullptr;
  uint8_t* payloads[kMaxArguments];
  for (size_t i = kFirst; i < call.count(); i++) {
    const Bytes payload = call.bytes(i);
    if (!call.require(payload.length == length, "payloads must have one length")) return nullptr;
    payloads[i] = payload.data;
  }
  multiply(matrix, payloads + kFirst, payloads + kFirst + columns, payloads + fewest, copies, length);
  return nullptr;
}

// encode(kernel, fieldBits, table, k, m, pieces, header, slab, stride) gives the first fragment's offset.
napi_value callEncode(napi_env env, napi_callback_info info) {
  Call call(env, info, 9);
  const std::vector<napi_value> list = call.list(5, kMaxPieces);
  const uint64_t k = call.number(3), m = call.number(4), stride = call.number(8);
  const Bytes given = call.bytes(6), slab = call.bytes(7);
  if (!call.require(given.length == kHeaderBytes, "a header has 80 bytes")) return nullptr;
  // The caller's copy could change after the checks: it may be shared, or lie in the slab.
  uint8_t header[kHeaderBytes];
  memcpy(header, given.data, kHeaderBytes);
  const uint64_t length = payloadBytesOf(header);
  const Matrix matrix = call.matrix(m, k, length);

  std::vector<Bytes> pieces(list.size());
  uint64_t segmentBytes = 0;
  for (size_t i = 0; i < list.size(); i++) segmentBytes += (pieces[i] = call.bytesOf(list[i])).length;
  call.require(k + m <= kMaxFragments, "too many fragments");
  call.require(segmentBytes <= k * length, "the segment does not fit its fragments");
  call.require(stride >= kHeaderBytes + length, "a fragment does not fit the stride");
  call.require(slab.length >= (k + m) * stride + kAlignment, "the fragments do not fit the slab");
  if (!call.ok()) return nullptr;

  const size_t offset = -(reinterpret_cast<uintptr_t>(slab.data) + kHeaderBytes) % kAlignment;
  encode(matrix, pieces.data(), pieces.size(), header, slab.data + offset, stride);
  return call.result(offset);
}

napi_value kernelNames(napi_env env) {
  const Kernels& kernels = supportedKernels();
  napi_value names = nullptr;
  napi_create_array(env, &names);
  for (size_t i = 0; i < kernels.count; i++) {
    napi_value name = nullptr;
    napi_create_string_utf8(env, kernels.list[i].name, NAPI_AUTO_LENGTH, &name);
    napi_set_element(env, names, i, name);
  }
  return names;
}

// The collector frees Buffers by tens of megabytes, glibc hands those pages back, and faulting them in
// again costs several times more than coding them. glibc keeps twice the largest block that it has seen
// freed, so show it one of nearly the largest size that counts. Explicit MALLOC_* settings still win.
void keepFreedPages() {
#if defined(__GLIBC__)
  void* volatile untouched = malloc(31 << 20);
  free(untouched);
#endif
}

}  // namespace
}  // namespace apus

NAPI_MODULE_INIT() {
  using namespace apus;
  keepFreedPages();
  const napi_property_descriptor properties[] = {
      {"kernels", nullptr, nullptr, nullptr, nullptr, kernelNames(env), napi_enumerable, nullptr},
      {"crc32", nullptr, callCrc32, nullptr, nullptr, nullptr, napi_enumerable, nullptr},
      {"multiply", nullptr, callMultiply, nullptr, nullptr, nullptr, napi_enumerable, nullptr},
      {"encode", nullptr, callEncode, nullptr, nullptr, nullptr, napi_enumerable, nullptr},
  };
  const size_t count = sizeof properties / sizeof *properties;
  return napi_define_properties(env, exports, count, properties) == napi_ok ? exports : nullptr;
}
