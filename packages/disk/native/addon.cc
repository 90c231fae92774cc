// newPool() gives run(calls, done), which makes a batch of calls in one trip to that pool's threads.
#include <node_api.h>

#include <cerrno>
#include <memory>

#include "calls.h"
#include "pool.h"

namespace apus {
namespace {

struct Batch {
  std::vector<Call> calls;
  // Keeps the calls' buffers alive while the pool thread uses them.
  napi_ref arguments = nullptr;
  napi_ref done = nullptr;
};

// Brings finished batches back to the event loop. A thread that was stuck may return after the loop has ended.
struct Channel {
  std::shared_ptr<Pool> pool = std::make_shared<Pool>();
  std::mutex lock;
  napi_threadsafe_function finished = nullptr;
  // The event loop stays alive while this is above zero. Only its own thread touches it.
  size_t underWay = 0;
};

// Reads the elements of an array in order. After a wrong type, `ok` is false and the values mean nothing.
class Elements {
 public:
  Elements(napi_env env, napi_value array) : env_(env), array_(array) {
    ok = napi_get_array_length(env, array, &length_) == napi_ok;
  }

  bool ok;
  bool more() const { return ok && at_ < length_; }

  napi_value next() {
    napi_value value = nullptr;
    ok = more() && napi_get_element(env_, array_, at_++, &value) == napi_ok;
    return value;
  }

  int64_t integer() {
    int64_t number = 0;
    napi_value value = next();
    ok = ok && napi_get_value_int64(env_, value, &number) == napi_ok && number >= 0;
    return number;
  }

  std::string text() {
    size_t length = 0;
    napi_value value = next();
    ok = ok && napi_get_value_string_utf8(env_, value, nullptr, 0, &length) == napi_ok;
    std::string result(length, '\0');
    ok = ok && napi_get_value_string_utf8(env_, value, result.data(), length + 1, &length) == napi_ok;
    ok = ok && result.find('\0') == std::string::npos;
    return result;
  }

  iovec bytes() {
    iovec part{};
    napi_typedarray_type type;
    napi_value value = next();
    ok = ok && napi_get_typedarray_info(env_, value, &type, &part.iov_len, &part.iov_base, nullptr, nullptr) == napi_ok &&
         type == napi_uint8_array;
    return part;
  }

 private:
  napi_env env_;
  napi_value array_;
  uint32_t length_ = 0;
  uint32_t at_ = 0;
};

Call parseCall(napi_env env, napi_value value) {
  Elements fields(env, value);
  Call call;
  call.kind = Kind(std::min<int64_t>(fields.integer(), int64_t(Kind::count)));
  bool movesBytes = call.kind == Kind::read || call.kind == Kind::write;
  if (movesBytes || call.kind == Kind::close || call.kind == Kind::sync) call.fd = int(fields.integer());
  else call.path = fields.text();
  if (call.kind == Kind::rename) call.to = fields.text();
  if (movesBytes) call.position = fields.integer();
  while (movesBytes && fields.more()) call.parts.push_back(fields.bytes());
  if (!fields.ok) call.error = EINVAL;
  return call;
}

napi_value number(napi_env env, double value) {
  napi_value result;
  napi_create_double(env, value, &result);
  return result;
}

// A negative number is an errno.
napi_value resultOf(napi_env env, const Call& call) {
  if (call.error) return number(env, -call.error);
  napi_value result;
  if (call.kind == Kind::list) {
    napi_create_string_utf8(env, call.names.data(), call.names.size(), &result);
    return result;
  }
  size_t count = call.kind == Kind::stat ? 6 : call.kind == Kind::space ? 5 : call.kind == Kind::open ? 2 : 1;
  if (count == 1) return number(env, call.numbers[0]);
  napi_create_array_with_length(env, count, &result);
  for (uint32_t at = 0; at < count; at++) napi_set_element(env, result, at, number(env, call.numbers[at]));
  return result;
}

void complete(napi_env env, napi_value, void* context, void* data) {
  std::unique_ptr<Batch> batch(static_cast<Batch*>(data));
  if (!env) return;
  Channel& channel = **static_cast<std::shared_ptr<Channel>*>(context);
  if (--channel.underWay == 0) napi_unref_threadsafe_function(env, channel.finished);
  napi_value results, done, receiver;
  napi_create_array_with_length(env, batch->calls.size(), &results);
  for (uint32_t at = 0; at < batch->calls.size(); at++) napi_set_element(env, results, at, resultOf(env, batch->calls[at]));
  napi_get_reference_value(env, batch->done, &done);
  napi_delete_reference(env, batch->done);
  napi_delete_reference(env, batch->arguments);
  napi_get_undefined(env, &receiver);
  napi_call_function(env, receiver, done, 1, &results, nullptr);
}

void handBack(Channel& channel, Batch* batch) {
  std::lock_guard<std::mutex> guard(channel.lock);
  if (!channel.finished || napi_call_threadsafe_function(channel.finished, batch, napi_tsfn_nonblocking) != napi_ok) delete batch;
}

napi_value run(napi_env env, napi_callback_info info) {
  size_t count = 2;
  napi_value arguments[2];
  void* context;
  napi_get_cb_info(env, info, &count, arguments, nullptr, &context);
  std::shared_ptr<Channel> channel = *static_cast<std::shared_ptr<Channel>*>(context);
  auto owned = std::make_unique<Batch>();
  Elements calls(env, arguments[0]);
  while (calls.more()) owned->calls.push_back(parseCall(env, calls.next()));
  napi_valuetype type;
  if (!calls.ok || napi_typeof(env, arguments[1], &type) != napi_ok || type != napi_function) {
    napi_throw_type_error(env, nullptr, "run takes an array of calls and a function");
    return nullptr;
  }
  Batch* batch = owned.release();
  napi_create_reference(env, arguments[0], 1, &batch->arguments);
  napi_create_reference(env, arguments[1], 1, &batch->done);
  if (channel->underWay++ == 0) napi_ref_threadsafe_function(env, channel->finished);
  bool accepted = channel->pool->submit([channel, batch] {
    makeCalls(batch->calls);
    handBack(*channel, batch);
  });
  if (!accepted) {
    for (Call& call : batch->calls) call.error = EAGAIN;
    handBack(*channel, batch);
  }
  return nullptr;
}

void closeChannel(napi_env, void* context, void*) {
  std::unique_ptr<std::shared_ptr<Channel>> channel(static_cast<std::shared_ptr<Channel>*>(context));
  std::lock_guard<std::mutex> guard((*channel)->lock);
  (*channel)->finished = nullptr;
}

// A pool lasts as long as the event loop.
napi_value newPool(napi_env env, napi_callback_info) {
  auto* channel = new std::shared_ptr<Channel>(std::make_shared<Channel>());
  napi_value name, function;
  napi_create_string_latin1(env, "apus.disk", NAPI_AUTO_LENGTH, &name);
  napi_create_threadsafe_function(env, nullptr, nullptr, name, 0, 1, channel, closeChannel, channel, complete, &(*channel)->finished);
  napi_unref_threadsafe_function(env, (*channel)->finished);
  napi_create_function(env, "run", NAPI_AUTO_LENGTH, run, channel, &function);
  return function;
}

}  // namespace
}  // namespace apus

NAPI_MODULE_INIT() {
  napi_value function;
  napi_create_function(env, "newPool", NAPI_AUTO_LENGTH, apus::newPool, nullptr, &function);
  napi_set_named_property(env, exports, "newPool", function);
  return exports;
}
