// The body of the GPU kernels. It uses nothing of CUDA but `Thread`, so the tests run this same
// code on host threads, under the sanitizers.
//
// A block scans one direction of one channel. It stages a tile of `tile` lines, reading along
// image rows whatever the direction, then walks the lines with the previous one at hand.
#pragma once
#include <cstdint>

using i64 = std::int64_t;

// Mirrored by `CudaProblem` in native.py. All tensors are contiguous.
struct Problem {
  const void *x, *gates;
  const void *states, *grad;  // null in the forward pass
  void *out, *grad_gates;     // backward: out is the gradient of x; both start as zeros
  void* workspace;            // stands in for shared memory when a line does not fit
  i64 n, c, g, h, w, item_size, tile, blocks;
};

#ifdef __CUDACC__
#define SPN_DEVICE __device__ inline
#define SPN_BOTH __host__ __device__ inline
#else
#define SPN_DEVICE inline
#define SPN_BOTH inline
#endif

// An odd pitch, with a zero at each end, keeps transposed writes off each other's banks.
SPN_BOTH i64 pitch_of(const Problem& p) { return ((p.h > p.w ? p.h : p.w) + 2) | 1; }

// Four staged arrays, and two carried lines (forward) or two sets of three (backward).
SPN_BOTH i64 scratch_items(const Problem& p) { return (4 * p.tile + (p.grad ? 6 : 2)) * pitch_of(p); }

// The largest tile that fits. Eight floats fill a 32-byte sector, so more gains nothing.
// Returns false if not even one line fits, and the workspace must serve.
inline bool choose_tile(Problem& p, i64 shared_bytes) {
  for (p.tile = 8; p.tile >= 1; p.tile /= 2)
    if (scratch_items(p) * p.item_size <= shared_bytes) return true;
  p.tile = 8;
  return false;
}

template <class T, class Thread>
class BlockScan {
  const Problem& p;
  const Thread& thread;
  const i64 pitch, pixels;
  T* const scratch;
  int d = 0;
  i64 steps = 0, length = 0, x_at = 0, gates_at = 0, out_at = 0;

  struct Cell { i64 line, i, pixel; };  // line counts from the tile's first, in scan order

 public:
  SPN_DEVICE BlockScan(const Problem& p, const Thread& thread, T* scratch)
      : p(p), thread(thread), pitch(pitch_of(p)), pixels(p.h * p.w), scratch(scratch) {}

  SPN_DEVICE void run() {
    for (i64 task = thread.block; task < p.n * 4 * p.c; task += p.blocks) {
      const i64 n = task / (4 * p.c), c = task % p.c;
      d = task / p.c % 4;
      steps = d < 2 ? p.w : p.h, length = d < 2 ? p.h : p.w;
      x_at = (n * p.c + c) * pixels, out_at = task * pixels;
      gates_at = ((n * 4 + d) * 3 * p.g + (p.g == p.c ? c : 0)) * pixels;
      for (i64 i = thread.index; i < (p.grad ? 6 : 2) * pitch; i += thread.count) carried(0)[i - 1] = 0;
      if (p.grad) backward();
      else forward();
    }
  }

 private:
  SPN_DEVICE T* staged(int array, i64 line) const { return scratch + (array * p.tile + line) * pitch + 1; }
  SPN_DEVICE T* carried(i64 line) const { return staged(4, line); }
  SPN_DEVICE i64 lines_from(i64 first) const { return steps - first < p.tile ? steps - first : p.tile; }

  SPN_DEVICE i64 pixel_of(i64 t, i64 i) const {
    const i64 along = d % 2 ? steps - 1 - t : t;
    return d < 2 ? i * p.w + along : along * p.w + i;
  }

  // Neighbouring threads get neighbouring addresses.
  SPN_DEVICE Cell cell_of(i64 first, i64 lines, i64 index) const {
    const i64 line = d < 2 ? index % lines : index / length, i = d < 2 ? index / lines : index % length;
    return {line, i, pixel_of(first + line, i)};
  }

  SPN_DEVICE bool has_neighbour(i64 t, i64 i, int k) const { return t > 0 && i + k >= 1 && i + k <= length; }

  // Stages the three gates and `values`, as arrays 0 to 3.
  SPN_DEVICE void stage(i64 first, i64 lines, const T* values) const {
    const T* gates = static_cast<const T*>(p.gates) + gates_at;
    for (i64 index = thread.index; index < lines * length; index += thread.count) {
      const Cell at = cell_of(first, lines, index);
      for (int k = 0; k < 3; ++k)
        staged(k, at.line)[at.i] =
            has_neighbour(first + at.line, at.i, k) ? gates[k * p.g * pixels + at.pixel] : T(0);
      staged(3, at.line)[at.i] = values[at.pixel];
    }
    thread.sync();
  }

  SPN_DEVICE void forward() const {
    for (i64 first = 0; first < steps; first += p.tile) {
      const i64 lines = lines_from(first);
      stage(first, lines, static_cast<const T*>(p.x) + x_at);
      for (i64 line = 0; line < lines; ++line) {
        const T* before = carried((first + line) % 2);
        T* now = carried((first + line + 1) % 2);
        for (i64 i = thread.index; i < length; i += thread.count) {
          const T a = staged(0, line)[i], b = staged(1, line)[i], c = staged(2, line)[i];
          T& value = staged(3, line)[i];
          now[i] = value = (1 - a - b - c) * value + a * before[i - 1] + b * before[i] + c * before[i + 1];
        }
        thread.sync();
      }
      for (i64 index = thread.index; index < lines * length; index += thread.count) {
        const Cell at = cell_of(first, lines, index);
        static_cast<T*>(p.out)[out_at + at.pixel] = staged(3, at.line)[at.i];
      }
      thread.sync();
    }
  }

  SPN_DEVICE void backward() const {
    for (i64 first = (steps - 1) / p.tile * p.tile; first >= 0; first -= p.tile) {
      const i64 lines = lines_from(first);
      stage(first, lines, static_cast<const T*>(p.grad) + out_at);
      for (i64 line = lines - 1; line >= 0; --line) {
        const T* in = carried((first + line) % 2 * 3);
        T* out = carried((first + line + 1) % 2 * 3);
        for (i64 i = thread.index; i < length; i += thread.count) {
          const T delta = staged(3, line)[i] += in[i + 1] + in[pitch + i] + in[2 * pitch + i - 1];
          for (int k = 0; k < 3; ++k) out[k * pitch + i] = staged(k, line)[i] * delta;
        }
        thread.sync();
      }
      for (i64 index = thread.index; index < lines * length; index += thread.count)
        write_gradients(first, cell_of(first, lines, index));
      thread.sync();
    }
  }

  SPN_DEVICE void write_gradients(i64 first, Cell at) const {
    const T delta = staged(3, at.line)[at.i], x = static_cast<const T*>(p.x)[x_at + at.pixel];
    const i64 t = first + at.line;
    T own = 1;
    for (int k = 0; k < 3; ++k) {
      if (!has_neighbour(t, at.i, k)) continue;
      own -= staged(k, at.line)[at.i];
      const T neighbour = static_cast<const T*>(p.states)[out_at + pixel_of(t - 1, at.i + k - 1)];
      T* to = static_cast<T*>(p.grad_gates) + gates_at + k * p.g * pixels + at.pixel;
      if (p.g == p.c) *to = delta * (neighbour - x);
      else thread.add(to, delta * (neighbour - x));
    }
    thread.add(static_cast<T*>(p.out) + x_at + at.pixel, own * delta);
  }
};
