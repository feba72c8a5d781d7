// Runs tasks on torch's own OpenMP threads, without linking to torch or to OpenMP.
#pragma once
#if __has_include(<dlfcn.h>)
#include <dlfcn.h>
#endif

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <thread>
#include <vector>
#if defined(__x86_64__)
#include <immintrin.h>
#endif

using i64 = std::int64_t;

// Hands each task number to exactly one worker.
struct Tasks {
  const i64 count;
  std::atomic<i64> taken{0};
  bool next(i64& task) { return (task = taken++) < count; }
};

// Long scans decay into denormal numbers, which many processors handle slowly.
struct FlushDenormals {
#if defined(__x86_64__)
  const unsigned saved = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(saved | 0x8000); }
  ~FlushDenormals() {
    _mm_sfence();  // also publishes this thread's streaming stores
    _mm_setcsr(saved);
  }
#endif
};

// Calls work(worker, tasks) on at most `threads` threads. A second pool would compete with
// torch's, whose threads spin between ops, so use the OpenMP runtime that torch has loaded.
template <class Work>
void run_workers(i64 threads, i64 count, Work work) {
  using Parallel = void (*)(void (*)(void*), void*, unsigned, unsigned);
#ifdef RTLD_DEFAULT
  static const auto openmp = reinterpret_cast<Parallel>(dlsym(RTLD_DEFAULT, "GOMP_parallel"));
#else
  const Parallel openmp = nullptr;
#endif
  Tasks tasks{count};
  std::atomic<i64> started{0};
  const i64 workers = std::min(threads, count);
  auto body = [&] {
    const i64 worker = started++;
    [[maybe_unused]] FlushDenormals flush;
    if (worker < workers) work(worker, tasks);
  };
  if (workers <= 1) return body();
  // The full team even for few tasks: OpenMP ends the threads that a smaller team leaves out.
  if (openmp) return openmp([](void* f) { (*static_cast<decltype(body)*>(f))(); }, &body, threads, 0);
  std::vector<std::thread> others;
  for (i64 i = 1; i < workers; ++i) others.emplace_back(body);
  body();
  for (auto& other : others) other.join();
}
