// File system calls, made in batches on a pool thread. ../calls.ts describes them from the other side.
#pragma once

#include <sys/uio.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <string>
#include <vector>

namespace apus {

// In the order of CALL_NAMES in ../calls.ts.
enum class Kind : uint32_t {
  stat, list, open, create, read, write, close, rename, remove, makeFolder, removeFolder, sync, syncFolder,
  space, uncache, lock, reopen, count
};

struct Call {
  Kind kind;
  std::string path;
  std::string to;
  int fd = -1;
  int64_t position = 0;
  std::vector<iovec> parts;

  int error = 0;
  std::array<double, 6> numbers{};
  // A folder's names, each followed by a slash.
  std::string names;
};

template <typename Attempt>
auto retried(Attempt attempt) {
  auto result = attempt();
  while (result < 0 && errno == EINTR) result = attempt();
  return result;
}

void makeCalls(std::vector<Call>& calls);

}  // namespace apus
