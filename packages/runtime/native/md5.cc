// MD5 (RFC 1321) of several streams at once. Each step waits for the one before, so one stream leaves most of a
// core idle, and eight in the lanes of a vector take little longer than one.
#include <node_api.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>
#include <vector>

#define INLINE inline __attribute__((always_inline))

namespace {

constexpr size_t kLanes = 8;
// Two are as quick one after the other.
constexpr size_t kFewestLanes = 3;
constexpr size_t kBlockBytes = 64;
// Blocks that are turned from rows into lanes in one go.
constexpr size_t kRunBlocks = 8;
constexpr int kShifts[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};

using Lanes = uint32_t __attribute__((vector_size(4 * kLanes)));

struct Stream {
  uint32_t* state;
  const uint8_t* bytes;
  size_t blocks;
};

const std::array<uint32_t, 64> kSines = [] {
  std::array<uint32_t, 64> sines;
  for (int step = 0; step < 64; step++) sines[step] = uint32_t(std::fabs(std::sin(step + 1.0)) * 4294967296.0);
  return sines;
}();

INLINE uint32_t wordAt(const uint8_t* bytes) {
  return bytes[0] | bytes[1] << 8 | bytes[2] << 16 | uint32_t(bytes[3]) << 24;
}

// Keeps the compiler from adding these terms after the one that has to be waited for.
INLINE void settle(uint32_t& sum) { asm("" : "+r"(sum)); }
#if defined(__x86_64__) && !defined(__clang__)
template <bool wide>
INLINE void settle(Lanes& sum) {
  if constexpr (wide) asm("" : "+v"(sum));
}
#else
template <bool wide>
INLINE void settle(Lanes&) {}
#endif

template <bool wide, typename Word>
INLINE void compress(Word (&state)[4], const Word (&words)[16]) {
  Word a = state[0], b = state[1], c = state[2], d = state[3];
#pragma GCC unroll 64
  for (int step = 0; step < 64; step++) {
    int round = step / 16, shift = kShifts[round][step % 4];
    int at = round == 0 ? step : round == 1 ? 5 * step + 1 : round == 2 ? 3 * step + 5 : 7 * step;
    Word sum = a + words[at % 16] + kSines[step];
    if (round == 1) sum += c & ~d;
    if constexpr (sizeof(Word) == 4) settle(sum);
    else settle<wide>(sum);
    sum += round == 0 ? d ^ (b & (c ^ d)) : round == 1 ? b & d : round == 2 ? b ^ (c ^ d) : c ^ (b | ~d);
    a = d, d = c, c = b;
    b += sum << shift | sum >> (32 - shift);
  }
  state[0] += a, state[1] += b, state[2] += c, state[3] += d;
}

void hashAlone(const Stream& stream) {
  uint32_t state[4], words[16];
  memcpy(state, stream.state, sizeof state);
  for (size_t block = 0; block < stream.blocks; block++) {
#pragma GCC unroll 16
    for (int at = 0; at < 16; at++) words[at] = wordAt(stream.bytes + block * kBlockBytes + 4 * at);
    compress<false>(state, words);
  }
  memcpy(stream.state, state, sizeof state);
}

// The next `blocks` of each of `count` streams. `wide` says that one register holds all lanes.
template <bool wide>
INLINE void hashTogether(const Stream* streams, size_t count, size_t blocks) {
  Lanes state[4] = {}, words[kRunBlocks][16] = {};
  for (size_t lane = 0; lane < count; lane++) {
    for (int at = 0; at < 4; at++) state[at][lane] = streams[lane].state[at];
  }
  for (size_t first = 0; first < blocks; first += kRunBlocks) {
    size_t run = std::min(kRunBlocks, blocks - first);
    for (size_t lane = 0; lane < count; lane++) {
      const uint8_t* bytes = streams[lane].bytes + first * kBlockBytes;
      for (size_t block = 0; block < run; block++, bytes += kBlockBytes) {
        __builtin_prefetch(bytes + 2 * kRunBlocks * kBlockBytes);
#pragma GCC unroll 16
        for (int at = 0; at < 16; at++) words[block][at][lane] = wordAt(bytes + 4 * at);
      }
    }
    for (size_t block = 0; block < run; block++) compress<wide>(state, words[block]);
  }
  for (size_t lane = 0; lane < count; lane++) {
    for (int at = 0; at < 4; at++) streams[lane].state[at] = state[at][lane];
  }
}

using Kernel = void (*)(const Stream*, size_t, size_t);

void portable(const Stream* streams, size_t count, size_t blocks) { hashTogether<false>(streams, count, blocks); }

#if defined(__x86_64__)
__attribute__((target("avx2"))) void avx2(const Stream* streams, size_t count, size_t blocks) {
  hashTogether<true>(streams, count, blocks);
}
__attribute__((target("avx512f,avx512vl"))) void avx512(const Stream* streams, size_t count, size_t blocks) {
  hashTogether<true>(streams, count, blocks);
}
#endif

// Those that this processor can run, the fastest last.
const std::vector<Kernel> kKernels = [] {
  std::vector<Kernel> kernels{portable};
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2")) kernels.push_back(avx2);
  if (__builtin_cpu_supports("avx512vl")) kernels.push_back(avx512);
#endif
  return kernels;
}();

void hashAll(std::vector<Stream>& streams, Kernel kernel) {
  for (;;) {
    streams.erase(std::remove_if(streams.begin(), streams.end(), [](auto& one) { return one.blocks == 0; }), streams.end());
    if (streams.size() < kFewestLanes) break;
    size_t count = std::min(streams.size(), kLanes), blocks = SIZE_MAX;
    for (size_t lane = 0; lane < count; lane++) blocks = std::min(blocks, streams[lane].blocks);
    kernel(streams.data(), count, blocks);
    for (size_t lane = 0; lane < count; lane++) {
      streams[lane].bytes += blocks * kBlockBytes;
      streams[lane].blocks -= blocks;
    }
  }
  for (const Stream& stream : streams) hashAlone(stream);
}

struct Job {
  std::vector<Stream> streams;
  Kernel kernel;
  // Keeps the buffers alive while the pool thread uses them.
  napi_ref arguments = nullptr;
  napi_ref done = nullptr;
  napi_async_work work = nullptr;
};

bool viewAt(napi_env env, napi_value array, uint32_t at, napi_typedarray_type wanted, void** data, size_t* length) {
  napi_value value;
  napi_typedarray_type type;
  return napi_get_element(env, array, at, &value) == napi_ok &&
         napi_get_typedarray_info(env, value, &type, length, data, nullptr, nullptr) == napi_ok && type == wanted;
}

// `array` has a state of four words and then its bytes, for each stream.
bool parseStreams(napi_env env, napi_value array, std::vector<Stream>& streams) {
  uint32_t length;
  if (napi_get_array_length(env, array, &length) != napi_ok) return false;
  for (uint32_t at = 0; at < length; at += 2) {
    void *state, *bytes;
    size_t words, size;
    if (!viewAt(env, array, at, napi_uint32_array, &state, &words) || words != 4) return false;
    if (!viewAt(env, array, at + 1, napi_uint8_array, &bytes, &size) || size % kBlockBytes) return false;
    streams.push_back({static_cast<uint32_t*>(state), static_cast<uint8_t*>(bytes), size / kBlockBytes});
  }
  return true;
}

void execute(napi_env, void* data) {
  auto* job = static_cast<Job*>(data);
  hashAll(job->streams, job->kernel);
}

void complete(napi_env env, napi_status, void* data) {
  std::unique_ptr<Job> job(static_cast<Job*>(data));
  napi_value done, receiver;
  napi_get_reference_value(env, job->done, &done);
  napi_delete_reference(env, job->done);
  napi_delete_reference(env, job->arguments);
  napi_delete_async_work(env, job->work);
  napi_get_undefined(env, &receiver);
  napi_call_function(env, receiver, done, 0, nullptr, nullptr);
}

// absorb(kernel, streams, done): on a pool thread, or at once without `done`.
napi_value absorb(napi_env env, napi_callback_info info) {
  size_t count = 3;
  napi_value arguments[3];
  napi_get_cb_info(env, info, &count, arguments, nullptr, nullptr);
  auto job = std::make_unique<Job>();
  uint32_t kernel;
  if (napi_get_value_uint32(env, arguments[0], &kernel) != napi_ok || kernel >= kKernels.size() ||
      !parseStreams(env, arguments[1], job->streams)) {
    napi_throw_type_error(env, nullptr, "absorb takes a kernel's number, and states each followed by whole blocks");
    return nullptr;
  }
  job->kernel = kKernels[kernel];
  napi_valuetype type;
  if (napi_typeof(env, arguments[2], &type) != napi_ok || type != napi_function) {
    execute(env, job.get());
    return nullptr;
  }
  napi_value name;
  napi_create_string_latin1(env, "apus.md5", NAPI_AUTO_LENGTH, &name);
  napi_create_reference(env, arguments[1], 1, &job->arguments);
  napi_create_reference(env, arguments[2], 1, &job->done);
  napi_create_async_work(env, nullptr, name, execute, complete, job.get(), &job->work);
  napi_queue_async_work(env, job.release()->work);
  return nullptr;
}

}  // namespace

NAPI_MODULE_INIT() {
  napi_value function, kernels;
  napi_create_function(env, "absorb", NAPI_AUTO_LENGTH, absorb, nullptr, &function);
  napi_set_named_property(env, exports, "absorb", function);
  napi_create_uint32(env, uint32_t(kKernels.size()), &kernels);
  napi_set_named_property(env, exports, "kernels", kernels);
  return exports;
}
