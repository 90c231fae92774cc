#include "transfer.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>

namespace apus {
namespace {

// This must match ../aligned-writer.ts. Smaller transfers are cheaper through the cache.
constexpr int64_t kDirectBytes = 64 * 1024;
constexpr int64_t kBounceBytes = 512 * 1024;

// A page is either cached or written around the cache, never both, so the two ways cannot undo each other.
const int64_t kPage = getpagesize();

int64_t pageStart(int64_t position) { return position / kPage * kPage; }
int64_t pageEnd(int64_t position) { return pageStart(position + kPage - 1); }

// Direct transfers need aligned memory. Copying through this costs a thirtieth of what new cache pages do.
// The pool's threads take turns, so they share the buffers: the one used last is still in the processor's cache.
class Bounce {
 public:
  Bounce() {
    std::lock_guard<std::mutex> guard(spares_.lock);
    if (spares_.buffers.empty()) spares_.buffers.push_back(static_cast<char*>(aligned_alloc(kPage, kBounceBytes)));
    bytes = spares_.buffers.back();
    spares_.buffers.pop_back();
  }
  ~Bounce() {
    std::lock_guard<std::mutex> guard(spares_.lock);
    if (bytes) spares_.buffers.push_back(bytes);
  }

  // This is null when there is no memory.
  char* bytes;

 private:
  struct Spares {
    std::mutex lock;
    std::vector<char*> buffers;
  };
  // This is never destroyed, because a pool thread may outlive the process's statics.
  static inline Spares& spares_ = *new Spares;
};

// Opens the same file again for direct I/O, even if it has lost its name.
// O_DIRECT cannot be set on a descriptor that other threads use.
class DirectFile {
 public:
  explicit DirectFile(int cached) {
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", cached);
    int flags = fcntl(cached, F_GETFL) & (O_ACCMODE | O_NOATIME);
    fd = retried([&] { return open(path, flags | O_DIRECT | O_NONBLOCK | O_CLOEXEC); });
  }
  ~DirectFile() {
    if (fd >= 0) close(fd);
  }

  // The descriptor is negative where the system does not allow direct I/O.
  int fd;
};

// A call's buffers as one run of bytes, and how far it has come.
class Progress {
 public:
  explicit Progress(Call& call) : call_(call), position(call.position), end(call.position) {
    for (const iovec& part : call.parts) end += part.iov_len;
  }
  ~Progress() { call_.numbers[0] = double(position - call_.position); }

  // Moves bytes through the cache, up to `limit` or the end of the file.
  int moveCached(decltype(preadv) move, int64_t limit) {
    while (position < limit) {
      auto parts = next(limit - position, IOV_MAX);
      ssize_t moved = retried([&] { return move(call_.fd, parts.data(), int(parts.size()), position); });
      if (moved <= 0) return moved < 0 ? errno : 0;
      position += moved;
    }
    return 0;
  }

  void copyTo(char* target, int64_t length) const {
    for (const iovec& part : next(length)) target = static_cast<char*>(mempcpy(target, part.iov_base, part.iov_len));
  }

  void copyFrom(const char* source, int64_t length) const {
    for (const iovec& part : next(length)) {
      memcpy(part.iov_base, source, part.iov_len);
      source += part.iov_len;
    }
  }

 private:
  std::vector<iovec> next(size_t length, size_t most = SIZE_MAX) const {
    std::vector<iovec> parts;
    size_t skip = position - call_.position;
    for (const iovec& part : call_.parts) {
      size_t skipped = std::min(skip, part.iov_len), taken = std::min(length, part.iov_len - skipped);
      if (taken > 0 && parts.size() < most) parts.push_back({static_cast<char*>(part.iov_base) + skipped, taken});
      skip -= skipped;
      length -= taken;
    }
    return parts;
  }

  Call& call_;

 public:
  int64_t position;
  int64_t end;
};

// EINVAL means that the file system wants a larger alignment. The rest then goes through the cache.
int errorOfDirect(ssize_t moved) { return moved < 0 && errno != EINVAL ? errno : 0; }

int readDirect(int fd, Progress& progress) {
  Bounce bounce;
  while (fd >= 0 && bounce.bytes && progress.position < progress.end) {
    int64_t start = pageStart(progress.position), length = std::min(pageEnd(progress.end) - start, kBounceBytes);
    ssize_t moved = retried([&] { return pread(fd, bounce.bytes, length, start); });
    int64_t useful = std::min<int64_t>(start + moved, progress.end) - progress.position;
    if (useful <= 0) return errorOfDirect(moved);
    progress.copyFrom(bounce.bytes + (progress.position - start), useful);
    progress.position += useful;
  }
  return 0;
}

int writeDirect(int fd, Progress& progress) {
  Bounce bounce;
  while (fd >= 0 && bounce.bytes && progress.position % kPage == 0 && progress.position < pageStart(progress.end)) {
    int64_t length = std::min(pageStart(progress.end) - progress.position, kBounceBytes);
    progress.copyTo(bounce.bytes, length);
    ssize_t moved = retried([&] { return pwrite(fd, bounce.bytes, length, progress.position); });
    if (moved <= 0) return errorOfDirect(moved);
    progress.position += moved;
  }
  return 0;
}

}  // namespace

int readBytes(Call& call) {
  Progress progress(call);
  if (progress.end - progress.position >= kDirectBytes) {
    if (int error = readDirect(DirectFile(call.fd).fd, progress)) return error;
  }
  return progress.moveCached(preadv, progress.end);
}

int writeBytes(Call& call) {
  Progress progress(call);
  if (pageStart(progress.end) - pageEnd(progress.position) >= kDirectBytes) {
    if (int error = progress.moveCached(pwritev, pageEnd(progress.position))) return error;
    if (int error = writeDirect(DirectFile(call.fd).fd, progress)) return error;
  }
  return progress.moveCached(pwritev, progress.end);
}

}  // namespace apus
