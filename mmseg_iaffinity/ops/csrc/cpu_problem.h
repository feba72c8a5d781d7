// What the CPU kernels are asked to do, and the layout of their workspace.
#pragma once
#include "threads.h"

enum Merge : i64 { kSeparate, kMean, kMax };

// Mirrored by `ScanProblem` in native.py. All tensors are contiguous.
struct Scan {
  const void *x, *gates, *grad;  // grad is null in the forward pass
  void *out, *grad_gates;        // out is the gradient of x in the backward pass
  void* workspace;
  i64 n, c, g, h, w, item_size, merge;
  i64 chunks;  // tasks for each image; shared gates get one partial gradient from each
  i64 threads, portable;
};

// Mirrored by `GateProblem` in native.py. float32 only.
struct Gates {
  const float *raw, *grad;
  const i64* regions;  // (n, pixels), with `count` for a pixel in no region; may be null
  float* out;          // the gates, or the gradient of raw
  double* sums;        // forward: (n, 4, g, count + 1, 4), three sums and the sum of squares
  const float* means;  // backward: shaped like sums, with the three means first
  i64 n, g, pixels, count, softmax, threads, portable;
  double smooth_grad;
};

// A plane in scan order: `steps` lines of `length` values, with zeros all around.
struct Layout {
  i64 steps, length, stride, size;
  Layout(i64 steps, i64 length)
      // An odd number of 8-value blocks spreads a column over all the sets of a cache.
      : steps(steps), length(length), stride(((length + 15) / 8 | 1) * 8),
        size((steps + 2) * stride + 16) {}
};

// The planes that a worker keeps for each of the two orientations.
enum Slot { kX, kGrad, kSum, kState, kGate = kState + 2, kGateGrad = kGate + 6, kSlots = kGateGrad + 6 };

constexpr i64 kPlanarTile = 256;

inline i64 band_size(const Scan& p) { return 16 * p.w; }
inline i64 carry_stride(const Scan& p) { return (std::max(p.h, p.w) + 47) / 16 * 16; }
inline i64 flat_size(const Scan& p) { return p.merge == kSeparate ? 0 : (p.h * p.w + 15) / 16 * 16; }

inline i64 worker_size(const Scan& p) {
  const i64 planes = kSlots * (Layout(p.w, p.h).size + Layout(p.h, p.w).size);
  return (planes + band_size(p) + 6 * carry_stride(p) + 4 * flat_size(p) + 15) / 16 * 16;
}
