#include "pool.h"

#include <pthread.h>

#include <chrono>

namespace apus {
namespace {

// Enough for all the batches and lone syncs that ../batched.ts starts at once, so that no read waits for a sync.
constexpr size_t kMaxThreads = 40;
constexpr std::chrono::seconds kIdleTime{30};

}  // namespace

bool Pool::submit(Job job) {
  {
    std::lock_guard<std::mutex> guard(lock_);
    if (jobs_.size() >= idleThreads_ && threads_ < kMaxThreads && startThread()) threads_++;
    if (threads_ == 0) return false;
    jobs_.push_back(std::move(job));
  }
  wake_.notify_one();
  return true;
}

bool Pool::startThread() {
  auto self = std::make_unique<std::shared_ptr<Pool>>(shared_from_this());
  auto main = [](void* argument) -> void* {
    std::unique_ptr<std::shared_ptr<Pool>> pool(static_cast<std::shared_ptr<Pool>*>(argument));
    (*pool)->work();
    return nullptr;
  };
  pthread_t thread;
  if (pthread_create(&thread, nullptr, main, self.get()) != 0) return false;
  self.release();
  pthread_detach(thread);
  return true;
}

void Pool::work() {
  pthread_setname_np(pthread_self(), "apus-disk");
  std::unique_lock<std::mutex> guard(lock_);
  for (;;) {
    idleThreads_++;
    bool hasJob = wake_.wait_for(guard, kIdleTime, [&] { return !jobs_.empty(); });
    idleThreads_--;
    if (!hasJob) break;
    Job job = std::move(jobs_.front());
    jobs_.pop_front();
    guard.unlock();
    job();
    guard.lock();
  }
  threads_--;
}

}  // namespace apus
