// Gate normalisation and the region smoothness loss, in one pass over the gates.
// Included once for each instruction set.

using Floats = Simd<float>::Vec;
typedef int Ints __attribute__((vector_size(SPN_BYTES)));
constexpr i64 kLanes = Simd<float>::lanes, kBlock = 512;

inline Floats greatest(Floats a, Floats b) { return a > b ? a : b; }
inline Floats magnitude(Floats a) { return (Floats)((Ints)a & 0x7fffffff); }

// e^x for x <= 0, as 2^n e^r with |r| <= ln(2) / 2, where seven Taylor terms reach float32.
inline Floats exp_negative(Floats x) {
  x = x < -87.f ? Floats{} - 87.f : x;
  const Ints n = __builtin_convertvector(x * 1.44269504f - 0.5f, Ints);
  const Floats whole = __builtin_convertvector(n, Floats);
  const Floats r = x - whole * 0.693359375f + whole * 2.12194440e-4f;
  Floats series = Floats{} + 1;
  for (int term = 7; term > 0; --term) series = 1 + series * (r * (1.f / term));
  return series * (Floats)((n + 127) << 23);
}

// Turns three raw values into gates in place. Returns one over the divisor.
inline Floats normalise(Floats (&v)[3], bool softmax) {
  const Floats zero = {};
  Floats total;
  if (softmax) {
    const Floats top = greatest(greatest(v[0], v[1]), greatest(v[2], zero));
    total = exp_negative(-top);
    for (auto& value : v) total += value = exp_negative(value - top);
  } else {
    total = greatest(zero + 1, magnitude(v[0]) + magnitude(v[1]) + magnitude(v[2]));
  }
  const Floats inverse = 1 / total;
  for (auto& value : v) value *= inverse;
  return inverse;
}

// A block of the three planes of one direction, padded to whole vectors.
struct Block {
  alignas(64) float rows[3][kBlock] = {};
  void read(const float* from, i64 stride, i64 count) { copy_rows(from, stride, rows[0], kBlock, 3, count); }
  void write(float* to, i64 stride, i64 count) const {
    for (int k = 0; k < 3; ++k) stream(rows[k], to + k * stride, count);
  }
  void get(i64 i, Floats (&v)[3]) const { for (int k = 0; k < 3; ++k) v[k] = load(rows[k] + i); }
  void set(i64 i, const Floats (&v)[3]) { for (int k = 0; k < 3; ++k) store(rows[k] + i, v[k]); }
};

inline void gates_forward(const Gates& p, i64 task, i64 offset) {
  const i64 n = task / (4 * p.g), stride = p.g * p.pixels, slots = p.count + 1;
  double* sums = p.regions ? p.sums + task * slots * 4 : nullptr;
  if (sums) std::fill_n(sums, slots * 4, 0.0);
  Block block;
  for (i64 start = 0; start < p.pixels; start += kBlock) {
    const i64 count = std::min(kBlock, p.pixels - start);
    block.read(p.raw + offset + start, stride, count);
    for (i64 i = 0; i < count; i += kLanes) {
      Floats v[3];
      block.get(i, v), normalise(v, p.softmax), block.set(i, v);
    }
    block.write(p.out + offset + start, stride, count);
    for (i64 i = 0; sums && i < count; ++i) {
      double* sum = sums + 4 * p.regions[n * p.pixels + start + i];
      const double a = block.rows[0][i], b = block.rows[1][i], c = block.rows[2][i];
      sum[0] += a, sum[1] += b, sum[2] += c, sum[3] += a * a + b * b + c * c;
    }
  }
}

inline void gates_backward(const Gates& p, i64 task, i64 offset) {
  const i64 n = task / (4 * p.g), stride = p.g * p.pixels, slots = p.count + 1;
  const float pull = p.smooth_grad;
  const Floats zero = {};
  Block raw, grad, mean;
  alignas(64) float inside[kBlock] = {};
  for (i64 start = 0; start < p.pixels; start += kBlock) {
    const i64 count = std::min(kBlock, p.pixels - start);
    raw.read(p.raw + offset + start, stride, count);
    grad.read(p.grad + offset + start, stride, count);
    for (i64 i = 0; p.regions && i < count; ++i) {
      const i64 region = p.regions[n * p.pixels + start + i];
      inside[i] = region < p.count ? pull : 0;
      for (int k = 0; k < 3; ++k) mean.rows[k][i] = p.means[(task * slots + region) * 4 + k];
    }
    for (i64 i = 0; i < count; i += kLanes) {
      Floats g[3], d[3], m[3], dot = zero;
      raw.get(i, g), grad.get(i, d), mean.get(i, m);
      const Floats inverse = normalise(g, p.softmax);
      for (int k = 0; k < 3; ++k) d[k] += load(inside + i) * (g[k] - m[k]), dot += d[k] * g[k];
      if (!p.softmax) dot = inverse < 1 ? dot : zero;
      for (int k = 0; k < 3; ++k)
        d[k] = p.softmax ? g[k] * (d[k] - dot)
                         : inverse * (d[k] - (g[k] > 0 ? dot : g[k] < 0 ? -dot : zero));
      grad.set(i, d);
    }
    grad.write(p.out + offset + start, stride, count);
  }
}

// A task is one direction of one set of gates of one image.
inline void gate_tasks(const Gates& p, Tasks& tasks) {
  for (i64 task; tasks.next(task);) {
    const i64 offset = (task / p.g * 3 * p.g + task % p.g) * p.pixels;
    if (p.grad) gates_backward(p, task, offset);
    else gates_forward(p, task, offset);
  }
}
