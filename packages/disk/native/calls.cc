#include "calls.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <map>

#include "transfer.h"

namespace apus {
namespace {

int errorOf(long result) { return result < 0 ? errno : 0; }

int openPath(const std::string& path, int flags) {
  return retried([&] { return ::open(path.c_str(), flags | O_CLOEXEC, 0666); });
}

// Without O_NOATIME the first read of a day writes to the disk. Only a file's owner may ask for that flag.
int openToRead(const std::string& path, int flags) {
  int fd = openPath(path, O_RDONLY | O_NOATIME | flags);
  return fd < 0 && errno == EPERM ? openPath(path, O_RDONLY | flags) : fd;
}

double milliseconds(const statx_timestamp& time) { return time.tv_sec * 1e3 + time.tv_nsec / 1e6; }

int describe(Call& call) {
  struct statx found;
  if (statx(AT_FDCWD, call.path.c_str(), 0, STATX_BASIC_STATS | STATX_BTIME, &found) < 0) return errno;
  call.numbers = {double(found.stx_size),
                  milliseconds(found.stx_mtime),
                  double(S_ISDIR(found.stx_mode)),
                  double(makedev(found.stx_dev_major, found.stx_dev_minor)),
                  double(found.stx_ino),
                  found.stx_mask & STATX_BTIME ? milliseconds(found.stx_btime) : 0};
  return 0;
}

int list(Call& call) {
  int fd = openToRead(call.path, O_DIRECTORY);
  if (fd < 0) return errno;
  alignas(dirent64) char buffer[32 * 1024];
  long length;
  while ((length = retried([&] { return syscall(SYS_getdents64, fd, buffer, sizeof buffer); })) > 0) {
    for (long at = 0; at < length;) {
      auto* entry = reinterpret_cast<dirent64*>(buffer + at);
      if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..")) call.names.append(entry->d_name).push_back('/');
      at += entry->d_reclen;
    }
  }
  int error = errorOf(length);
  close(fd);
  return error;
}

int openToWrite(Call& call, int flags) {
  int fd = openPath(call.path, O_WRONLY | flags);
  call.numbers = {double(fd)};
  return errorOf(fd);
}

int openFile(Call& call) {
  // A pipe that has taken an archive's name must not block the thread for ever.
  int fd = openToRead(call.path, O_NONBLOCK);
  if (fd < 0) return errno;
  struct stat found;
  if (fstat(fd, &found) < 0) {
    int error = errno;
    close(fd);
    return error;
  }
  call.numbers = {double(fd), double(found.st_size)};
  return 0;
}

// Blocks are counted in f_frsize. On FUSE and network file systems f_bsize, the best size for a transfer, is far larger.
int measure(Call& call) {
  struct statvfs found;
  if (retried([&] { return statvfs(call.path.c_str(), &found); }) < 0) return errno;
  call.numbers = {double(found.f_frsize), double(found.f_blocks), double(found.f_bavail), double(found.f_files), double(found.f_favail)};
  return 0;
}

int uncache(Call& call) {
  int fd = openToRead(call.path, O_NONBLOCK);
  if (fd < 0) return errno;
  int error = posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
  close(fd);
  return error;
}

// The lock covers the whole file, so it also excludes a process that has locked the file through SQLite.
int lockFile(Call& call) {
  int fd = openPath(call.path, O_RDWR | O_CREAT);
  if (fd < 0) return errno;
  struct flock whole {};
  whole.l_type = F_WRLCK;
  if (fcntl(fd, F_OFD_SETLK, &whole) < 0) {
    int error = errno == EACCES ? EAGAIN : errno;
    close(fd);
    return error;
  }
  call.numbers = {double(fd)};
  return 0;
}

int syncAlone(int fd) { return errorOf(retried([&] { return fsync(fd); })); }

// Before Linux 5.8 syncfs hides write errors, and on FUSE and network file systems it may stop short of the disk.
bool canSyncWhole(int fd) {
  static const bool reportsErrors = [] {
    utsname system;
    int major = 0, minor = 0;
    return uname(&system) == 0 && sscanf(system.release, "%d.%d", &major, &minor) == 2 && major * 1000 + minor >= 5008;
  }();
  struct statfs found;
  if (!reportsErrors || fstatfs(fd, &found) < 0) return false;
  auto type = uint32_t(found.f_type);
  return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC;
}

// Makes many syncs of one file system as one pass over it.
void syncTogether(const std::vector<Call*>& calls) {
  int first = calls[0]->fd;
  if (calls.size() == 1 || !canSyncWhole(first)) {
    for (Call* call : calls) call->error = syncAlone(call->fd);
    return;
  }
  int error = errorOf(retried([&] { return syncfs(first); }));
  // Without a journal, ext4 writes its last blocks after it has flushed the drive's cache. This flushes it again.
  if (!error) error = syncAlone(first);
  // syncfs misses a write error that another caller has collected, but each file still remembers its own.
  for (Call* call : calls) call->error = error ? error : errorOf(sync_file_range(call->fd, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE));
}

void syncAll(const std::vector<Call*>& calls) {
  std::map<dev_t, std::vector<Call*>> byFileSystem;
  for (Call* call : calls) {
    if (call->kind == Kind::syncFolder) call->fd = openPath(call->path, O_RDONLY | O_DIRECTORY);
    struct stat found;
    if (call->fd < 0 || fstat(call->fd, &found) < 0) call->error = errno;
    else byFileSystem[found.st_dev].push_back(call);
  }
  for (auto& group : byFileSystem) syncTogether(group.second);
  for (Call* call : calls) {
    if (call->kind == Kind::syncFolder && call->fd >= 0) close(call->fd);
  }
}

int make(Call& call) {
  const char* path = call.path.c_str();
  switch (call.kind) {
    case Kind::stat: return describe(call);
    case Kind::list: return list(call);
    case Kind::open: return openFile(call);
    case Kind::create: return openToWrite(call, O_CREAT | O_EXCL);
    case Kind::reopen: return openToWrite(call, O_NONBLOCK);
    case Kind::read: return readBytes(call);
    case Kind::write: return writeBytes(call);
    case Kind::close: return errorOf(close(call.fd));
    case Kind::rename: return errorOf(rename(path, call.to.c_str()));
    case Kind::remove: return errorOf(unlink(path));
    case Kind::makeFolder: return errorOf(mkdir(path, 0777));
    case Kind::removeFolder: return errorOf(rmdir(path));
    case Kind::space: return measure(call);
    case Kind::uncache: return uncache(call);
    case Kind::lock: return lockFile(call);
    default: return EINVAL;
  }
}

}  // namespace

void makeCalls(std::vector<Call>& calls) {
  std::vector<Call*> syncs;
  for (Call& call : calls) {
    if (call.error) continue;
    if (call.kind == Kind::sync || call.kind == Kind::syncFolder) syncs.push_back(&call);
    else call.error = make(call);
  }
  syncAll(syncs);
}

}  // namespace apus
