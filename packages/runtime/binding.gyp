{
  "targets": [
    {
      "target_name": "files",
      "conditions": [["OS=='linux'", { "sources": ["native/addon.cc", "native/calls.cc", "native/transfer.cc"] }, { "type": "none" }]],
      "defines": ["NAPI_VERSION=8"],
      "cflags_cc": ["-O2", "-fvisibility=hidden"]
    },
    {
      "target_name": "attributes",
      "conditions": [["OS=='linux'", { "sources": ["native/attributes.cc"] }, { "type": "none" }]],
      "defines": ["NAPI_VERSION=8"],
      "cflags_cc": ["-O2", "-fvisibility=hidden"]
    }
  ]
}
