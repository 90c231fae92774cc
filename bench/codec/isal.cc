// Lets the benchmark run any build of ISA-L on the very buffers that it gives to Apus's kernel.
#include <dlfcn.h>
#include <node_api.h>

#include <vector>

namespace {

using Pointers = std::vector<unsigned char*>;

struct Job {
  void (*encode)(int length, int k, int rows, unsigned char* tables, unsigned char** in, unsigned char** out);
  Pointers inputs, outputs;
  size_t length;
  alignas(64) unsigned char tables[32 * 32 * 32];
};

unsigned char* bytesOf(napi_env env, napi_value value, size_t* length) {
  void* data = nullptr;
  napi_get_buffer_info(env, value, &data, length);
  return static_cast<unsigned char*>(data);
}

Pointers pointersOf(napi_env env, napi_value list, size_t* length) {
  uint32_t count = 0;
  napi_get_array_length(env, list, &count);
  Pointers pointers;
  for (uint32_t i = 0; i < count; i++) {
    napi_value element;
    napi_get_element(env, list, i, &element);
    pointers.push_back(bytesOf(env, element, length));
  }
  return pointers;
}

napi_value run(napi_env env, napi_callback_info info) {
  void* data;
  napi_get_cb_info(env, info, nullptr, nullptr, nullptr, &data);
  Job& job = *static_cast<Job*>(data);
  job.encode(job.length, job.inputs.size(), job.outputs.size(), job.tables, job.inputs.data(), job.outputs.data());
  return nullptr;
}

// prepare(library, coefficients, inputs, outputs) gives a function that runs ec_encode_data.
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
  job->inputs = pointersOf(env, arguments[2], &job->length);
  job->outputs = pointersOf(env, arguments[3], &job->length);
  reinterpret_cast<void (*)(int, int, unsigned char*, unsigned char*)>(initTables)(
      job->inputs.size(), job->outputs.size(), bytesOf(env, arguments[1], &count), job->tables);
  napi_create_function(env, "run", NAPI_AUTO_LENGTH, run, job, &function);
  return function;
}

}  // namespace

NAPI_MODULE_INIT() {
  napi_create_function(env, "prepare", NAPI_AUTO_LENGTH, prepare, nullptr, &exports);
  return exports;
}
