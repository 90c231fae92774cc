#include <node_api.h>
#include <sched.h>

namespace {

// batch(): SCHED_BATCH for this thread and all that it starts, unless the operator has chosen a policy.
napi_value batch(napi_env, napi_callback_info) {
  sched_param none{};
  if (sched_getscheduler(0) == SCHED_OTHER) sched_setscheduler(0, SCHED_BATCH, &none);
  return nullptr;
}

}  // namespace

NAPI_MODULE_INIT() {
  const napi_property_descriptor call = {"batch", nullptr, batch, nullptr, nullptr, nullptr, napi_default, nullptr};
  napi_define_properties(env, exports, 1, &call);
  return exports;
}
