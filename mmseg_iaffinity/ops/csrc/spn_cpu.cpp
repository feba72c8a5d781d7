// The C interface of the CPU kernels, which are compiled twice and chosen at run time.
#include <utility>

#include "cpu_problem.h"

namespace portable {
#define SPN_BYTES 16
#include "cpu_simd.h"
#include "cpu_scan.h"
#include "cpu_gates.h"
#undef SPN_BYTES
}  // namespace portable

#if defined(__x86_64__)
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif
namespace avx2 {
#define SPN_BYTES 32
#include "cpu_simd.h"
#include "cpu_scan.h"
#include "cpu_gates.h"
}  // namespace avx2
#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
static bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
namespace avx2 = portable;
static bool has_avx2() { return false; }
#endif

#define SPN_PICK(force_portable, name) (!(force_portable) && has_avx2() ? avx2::name : portable::name)

extern "C" {

i64 spn_workspace_bytes(const Scan* p) {
  return std::min(p->threads, p->n * p->chunks) * worker_size(*p) * p->item_size;
}

void spn_scan(const Scan* p) {
  const auto work = p->item_size == 4 ? SPN_PICK(p->portable, scan_tasks<float>)
                                      : SPN_PICK(p->portable, scan_tasks<double>);
  run_workers(p->threads, p->n * p->chunks, [&](i64 worker, Tasks& tasks) { work(*p, worker, tasks); });
}

void spn_gates(const Gates* p) {
  const auto work = SPN_PICK(p->portable, gate_tasks);
  run_workers(p->threads, p->n * 4 * p->g, [&](i64, Tasks& tasks) { work(*p, tasks); });
}

void spn_planar(const float* from, float* to, i64 n, i64 pixels, i64 channels, i64 threads) {
  const auto work = SPN_PICK(false, planar_tasks);
  run_workers(threads, n * ((pixels + kPlanarTile - 1) / kPlanarTile),
              [&](i64, Tasks& tasks) { work(from, to, pixels, channels, tasks); });
}
}
