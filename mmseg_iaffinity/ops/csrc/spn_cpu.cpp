// The C interface of the CPU kernels, which are compiled for several instruction sets.
#include <utility>

#define SPN_INLINE inline __attribute__((always_inline))
#define SPN_APART __attribute__((noinline))
#define SPN_LAMBDA __attribute__((always_inline))

#include "cpu_problem.h"

#define SPN_PRAGMA(words) _Pragma(#words)
#if defined(__clang__)
#define SPN_TARGET(sets) SPN_PRAGMA(clang attribute push(__attribute__((target(sets))), apply_to = function))
#define SPN_END_TARGET SPN_PRAGMA(clang attribute pop)
#else
#define SPN_TARGET(sets) SPN_PRAGMA(GCC push_options) SPN_PRAGMA(GCC target(sets))
#define SPN_END_TARGET SPN_PRAGMA(GCC pop_options)
#endif

namespace portable {
#define SPN_BYTES 16
#include "cpu_kernels.h"
}  // namespace portable

#if defined(__x86_64__)
SPN_TARGET("avx2,fma")
namespace avx2 {
#define SPN_BYTES 32
#include "cpu_kernels.h"
}  // namespace avx2
SPN_END_TARGET

SPN_TARGET("avx2,fma,avx512f,avx512dq,avx512vl")
namespace avx512 {
#define SPN_BYTES 64
#include "cpu_kernels.h"
}  // namespace avx512
SPN_END_TARGET

// The widest vectors, in bytes, that both the caller and the processor allow.
static i64 usable(i64 bytes) {
  if (bytes >= 64 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return 64;
  return bytes >= 32 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? 32 : 16;
}
#define SPN_PICK(bytes, name) (usable(bytes) == 64 ? avx512::name : usable(bytes) == 32 ? avx2::name : portable::name)
#else
#define SPN_PICK(bytes, name) portable::name
#endif

extern "C" {

i64 spn_workspace_bytes(const Scan* p) {
  return std::min(p->threads, p->n * p->chunks) * Workspace(*p).size * p->item_size;
}

void spn_scan(const Scan* p) {
  // float64 is for checking gradients, and not worth compiling thrice.
  const auto work = p->item_size == 4 ? SPN_PICK(p->vector_bytes, scan_tasks<float>) : portable::scan_tasks<double>;
  run_workers(p->threads, p->n * p->chunks, [&](i64 worker, Tasks& tasks) { work(*p, worker, tasks); });
}

void spn_gates(const Gates* p) {
  const auto work = SPN_PICK(p->vector_bytes, gate_tasks);
  run_workers(p->threads, p->n * 4 * p->g, [&](i64, Tasks& tasks) { work(*p, tasks); });
}

void spn_planar(const float* from, float* to, i64 n, i64 pixels, i64 channels, i64 threads, i64 vector_bytes) {
  const auto work = SPN_PICK(vector_bytes, planar_tasks);
  run_workers(threads, n * ceil_div(pixels, kPlanarRun),
              [&](i64, Tasks& tasks) { work(from, to, pixels, channels, tasks); });
}
}
