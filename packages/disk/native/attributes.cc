// Extended attributes, for which Node has no call. Failures are returned as a negative errno.
#include <errno.h>
#include <limits.h>
#include <node_api.h>
#include <sys/xattr.h>

#include <vector>

namespace {

constexpr size_t kMaxValueBytes = 65536;
constexpr size_t kUsualValueBytes = 4096;

struct Arguments {
  char path[PATH_MAX + 1];
  char name[XATTR_NAME_MAX + 2];
  napi_value value;
};

bool parse(napi_env env, napi_callback_info info, Arguments* out) {
  size_t count = 3, length;
  napi_value values[3];
  if (napi_get_cb_info(env, info, &count, values, nullptr, nullptr) != napi_ok) return false;
  out->value = values[2];
  // A string that was cut short here is still too long for the system, which says so.
  return napi_get_value_string_utf8(env, values[0], out->path, sizeof out->path, &length) == napi_ok &&
         napi_get_value_string_utf8(env, values[1], out->name, sizeof out->name, &length) == napi_ok;
}

napi_value number(napi_env env, int value) {
  napi_value result = nullptr;
  napi_create_int32(env, value, &result);
  return result;
}

napi_value get(napi_env env, napi_callback_info info) {
  Arguments args;
  if (!parse(env, info, &args)) return number(env, -EINVAL);
  std::vector<char> bytes(kUsualValueBytes);
  ssize_t length = getxattr(args.path, args.name, bytes.data(), bytes.size());
  if (length < 0 && errno == ERANGE) {
    bytes.resize(kMaxValueBytes);
    length = getxattr(args.path, args.name, bytes.data(), bytes.size());
  }
  if (length < 0) return number(env, -errno);
  napi_value result = nullptr;
  napi_create_buffer_copy(env, length, bytes.data(), nullptr, &result);
  return result;
}

napi_value set(napi_env env, napi_callback_info info) {
  Arguments args;
  void* bytes;
  size_t length;
  if (!parse(env, info, &args) || napi_get_buffer_info(env, args.value, &bytes, &length) != napi_ok)
    return number(env, -EINVAL);
  return number(env, setxattr(args.path, args.name, bytes, length, 0) < 0 ? -errno : 0);
}

}  // namespace

NAPI_MODULE_INIT() {
  const napi_property_descriptor calls[] = {
      {"get", nullptr, get, nullptr, nullptr, nullptr, napi_default, nullptr},
      {"set", nullptr, set, nullptr, nullptr, nullptr, napi_default, nullptr},
  };
  napi_define_properties(env, exports, 2, calls);
  return exports;
}
