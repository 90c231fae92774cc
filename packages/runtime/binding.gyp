{
  "target_defaults": {
    "defines": ["NAPI_VERSION=8"],
    "cflags_cc": ["-O2", "-fvisibility=hidden"]
  },
  "targets": [
    {
      "target_name": "memory",
      "conditions": [["OS=='linux'", { "sources": ["native/memory.cc"] }, { "type": "none" }]]
    },
    {
      "target_name": "md5",
      "conditions": [["OS=='linux'", { "sources": ["native/md5.cc"] }, { "type": "none" }]]
    }
  ]
}
