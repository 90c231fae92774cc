{
  "target_defaults": {
    "defines": ["NAPI_VERSION=8"],
    "cflags_cc": ["-O2", "-fvisibility=hidden"]
  },
  "targets": [
    {
      "target_name": "disk",
      "conditions": [["OS=='linux'", { "sources": ["native/addon.cc", "native/calls.cc", "native/pool.cc", "native/transfer.cc"] }, { "type": "none" }]]
    },
    {
      "target_name": "attributes",
      "conditions": [["OS=='linux'", { "sources": ["native/attributes.cc"] }, { "type": "none" }]]
    }
  ]
}
