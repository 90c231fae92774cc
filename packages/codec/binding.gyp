{
  "targets": [
    {
      "target_name": "codec",
      "sources": [
        "native/addon.cc",
        "native/crc32.cc",
        "native/kernels.cc",
        "native/stripe.cc"
      ],
      "defines": ["NAPI_VERSION=8"],
      "cflags_cc": ["-O3", "-fvisibility=hidden"],
      "xcode_settings": { "GCC_OPTIMIZATION_LEVEL": "3" }
    }
  ]
}
