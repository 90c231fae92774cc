// Gives unused memory back to the system.
#include <node_api.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace {

// discard(bytes): the whole pages of a buffer, whose content is lost.
napi_value discard(napi_env env, napi_callback_info info) {
  size_t count = 1, length;
  napi_value view;
  void* bytes;
  napi_get_cb_info(env, info, &count, &view, nullptr, nullptr);
  if (napi_get_buffer_info(env, view, &bytes, &length) != napi_ok) return nullptr;
  uintptr_t page = getpagesize(), at = uintptr_t(bytes);
  uintptr_t start = (at + page - 1) / page * page, end = (at + length) / page * page;
  if (start < end) madvise(reinterpret_cast<void*>(start), end - start, MADV_DONTNEED);
  return nullptr;
}

// trim(): the allocator's free pages.
napi_value trim(napi_env, napi_callback_info) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  return nullptr;
}

}  // namespace

NAPI_MODULE_INIT() {
  const napi_property_descriptor calls[] = {
      {"discard", nullptr, discard, nullptr, nullptr, nullptr, napi_default, nullptr},
      {"trim", nullptr, trim, nullptr, nullptr, nullptr, napi_default, nullptr},
  };
  napi_define_properties(env, exports, 2, calls);
  return exports;
}
