// Lets the benchmark run any build of ISA-L on the very buffers that it gives to Apus's kernel.
#include <dlfcn.h>
#include <node_api.h>

namespace {

struct Job {
  void (*encode)(int length, int k, int rows, unsigned char* tables, unsigned char** in, unsigned char** out);
  uint32_t k, rows;
  alignas(64) unsigned char tables[32 * 32 * 32];
};

unsigned char* bytesOf(napi_env env, napi_value value, size_t* length) {
  void* data = nullptr;
  napi_get_typedarray_info(env, value, nullptr, length, &data, nullptr, nullptr);
  return static_cast<unsigned char*>(data);
}

napi_value run(napi_env env, napi_callback_info info) {
  napi_value arguments[32];
  unsigned char* payloads[32];
  size_t count = 32, length = 0;
  void* data;
  napi_get_cb_info(env, info, &count, arguments, nullptr, &data);
  Job& job = *static_cast<Job*>(data);
  for (size_t i = 0; i < job.k + job.rows; i++) payloads[i] = bytesOf(env, arguments[i], &length);
  job.encode(length, job.k, job.rows, job.tables, payloads, payloads + job.k);
  return nullptr;
}

// prepare(library, coefficients, k, rows) gives a function of k+rows payloads that runs ec_encode_data.
napi_value prepare(napi_env env, napi_callback_info info) {
  napi_value arguments[4], function;
  size_t count = 4;
  napi_get_cb_info(env, info, &count, arguments, nullptr, nullptr);
  char path[4096] = "";
  napi_get_value_string_utf8(env, arguments[0], path, sizeof path, nullptr);
  void* library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  void* initTables = library ? dlsym(library, "ec_init_tables") : nullptr;
  if (!initTables) return napi_throw_error(env, nullptr, dlerror()), nullptr;

  Job* job = new Job;
  job->encode = reinterpret_cast<decltype(job->encode)>(dlsym(library, "ec_encode_data"));
  napi_get_value_uint32(env, arguments[2], &job->k);
  napi_get_value_uint32(env, arguments[3], &job->rows);
  reinterpret_cast<void (*)(int, int, unsigned char*, unsigned char*)>(initTables)(
      job->k, job->rows, bytesOf(env, arguments[1], &count), job->tables);
  napi_create_function(env, "run", NAPI_AUTO_LENGTH, run, job, &function);
  return function;
}

}  // namespace

NAPI_MODULE_INIT() {
  napi_create_function(env, "prepare", NAPI_AUTO_LENGTH, prepare, nullptr, &exports);
  return exports;
}
