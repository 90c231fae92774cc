// Reads one byte too far, to show that the sanitizer would notice the addon doing so.
#include <node_api.h>

static napi_value overrun(napi_env env, napi_callback_info info) {
  napi_value value;
  size_t count = 1, length = 0;
  void* data = nullptr;
  napi_get_cb_info(env, info, &count, &value, nullptr, nullptr);
  napi_get_buffer_info(env, value, &data, &length);
  napi_create_int32(env, static_cast<char*>(data)[length], &value);
  return value;
}

NAPI_MODULE_INIT() {
  napi_create_function(env, "overrun", NAPI_AUTO_LENGTH, overrun, nullptr, &exports);
  return exports;
}
