// Threads for one file system. Node's own pool is shared by the whole process, and a disk that hangs would take all of it.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>

namespace apus {

// Threads start when there is work and end when there has been none for a while. Nobody ever waits for one to end.
class Pool : public std::enable_shared_from_this<Pool> {
 public:
  using Job = std::function<void()>;

  // Returns false if the pool has no thread and the system will not give it one.
  bool submit(Job job);

 private:
  bool startThread();
  void work();

  std::mutex lock_;
  std::condition_variable wake_;
  std::deque<Job> jobs_;
  size_t threads_ = 0;
  size_t idleThreads_ = 0;
};

}  // namespace apus
