// What the CPU kernels are asked to do, and the layout of their workspace.
#pragma once
#include <utility>

#include "threads.h"

enum Merge : i64 { kSeparate, kMean, kMax };

// Mirrored by `ScanProblem` in native.py. All tensors are contiguous.
struct Scan {
  const void *x, *gates, *grad;  // grad is null in the forward pass
  void *out, *grad_gates;        // out is the gradient of x in the backward pass
  void* workspace;
  void* marks;  // (n, c, values): the states where two panels meet, which backward starts from
  i64 n, c, g, h, w, item_size, merge;
  i64 chunks;  // tasks for each image; shared gates get one partial gradient from each
  i64 threads, vector_bytes;
  i64 panel_columns, panel_rows;
};

// Mirrored by `GateProblem` in native.py. float32 only.
struct Gates {
  const float *raw, *grad;
  const i64* regions;  // (n, pixels), with `count` for a pixel in no region; may be null
  float* out;          // the gates, or the gradient of raw
  double* sums;        // forward: (n, 4, g, count + 1, 4), three sums and the sum of squares
  const float* means;  // backward: shaped like sums, with the three means first
  i64 n, g, pixels, count, softmax, threads, vector_bytes;
  double smooth_grad;
};

constexpr i64 kPlanarTile = 128, kPlanarRun = 16 * kPlanarTile;  // in pixels; a run is a task

inline i64 ceil_div(i64 a, i64 b) { return (a + b - 1) / b; }

// A plane as a scan sees it: `steps` lines of `length` values, in `panels` of `width` lines.
struct Layout {
  i64 steps, length, width, panels, stride, marks;
  Layout(i64 steps, i64 length, i64 width)
      : steps(steps), length(length), width(width), panels(ceil_div(steps, width)),
        // An odd number of cache lines spreads a column over all the sets of a cache.
        stride((ceil_div(length, 16) | 1) * 16), marks((panels - 1) * length) {}
  i64 start(i64 panel) const { return std::min(panel * width, steps); }
};

// The panels that a worker stages. Gradients replace their gates, unless those are shared.
enum Slot { kX, kGrad, kGate, kGateGrad = kGate + 3, kSlots = kGateGrad + 3 };

// Where things are in a worker's scratch, in values.
struct Workspace {
  const Layout layouts[2];  // [0] serves directions 0 and 1, [1] directions 2 and 3
  const i64 group;          // the channels that share their gates, and so go through a panel together
  i64 size = 0, longest = 0, slot = 0, pair = 0;
  i64 zeros, states, carries, staged, pairs, routed;

  explicit Workspace(const Scan& p)
      : layouts{{p.w, p.h, p.panel_columns}, {p.h, p.w, p.panel_rows}},
        group(p.g == p.c ? 1 : ceil_div(p.c, p.chunks)) {
    for (const Layout& l : layouts) {
      longest = std::max(longest, l.stride), slot = std::max(slot, (l.width + 2) * l.stride);
      pair = std::max(pair, l.steps * l.stride);
    }
    zeros = take(longest), states = take(slot), staged = take(kSlots * slot);
    carries = take(group * 3 * longest);
    pairs = take(p.grad || p.merge != kSeparate ? group * pair : 0);
    routed = take(p.grad && p.merge == kMax ? 4 * group * p.h * p.w : 0);
  }

 private:
  i64 take(i64 count) { return std::exchange(size, size + ceil_div(count, 16) * 16); }
};
