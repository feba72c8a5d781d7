// The scan. Included once for each instruction set.
//
// A worker takes one channel of one image at a time. It stages each plane into cache-resident
// scratch in scan order (transposed, for the horizontal directions), so that one branch-free
// vector loop serves all four directions and main memory is only ever walked in order. The
// backward pass computes the states again, which is cheaper than reading them.

template <class T>
class Worker {
  using Vec = typename Simd<T>::Vec;
  static constexpr i64 lanes = Simd<T>::lanes;

  const Scan& p;
  const Layout layouts[2];  // [0] serves directions 0 and 1, [1] directions 2 and 3
  const i64 pixels;
  const bool shared, keep, large;
  T *planes[2], *band, *carry, *flat;
  bool cleared[2][kSlots] = {};

 public:
  Worker(const Scan& p, i64 worker)
      : p(p), layouts{{p.w, p.h}, {p.h, p.w}}, pixels(p.h * p.w), shared(p.g != p.c),
        keep(shared || p.merge == kMax), large(p.n * p.c * pixels * sizeof(T) > (1 << 20)) {
    planes[0] = static_cast<T*>(p.workspace) + worker * worker_size(p);
    planes[1] = planes[0] + kSlots * layouts[0].size;
    band = planes[1] + kSlots * layouts[1].size;
    carry = band + band_size(p);
    flat = carry + 6 * carry_stride(p);
  }

  void run(i64 task) {
    const i64 n = task / p.chunks, chunk = task % p.chunks;
    const i64 first = chunk * p.c / p.chunks, last = (chunk + 1) * p.c / p.chunks;
    for (i64 c = first; c < last; ++c) {
      if (p.grad) backward(n, c, chunk, c == first, c == last - 1);
      else forward(n, c, c == first);
    }
  }

 private:
  // Line 0 of a scratch plane. Its border is zeroed on first use, and stays zero.
  T* plane(int d, int slot) {
    const Layout& l = layouts[d / 2];
    T* line = planes[d / 2] + slot * l.size + 8 + l.stride;
    if (!std::exchange(cleared[d / 2][slot], true)) {
      std::fill(line - 8 - l.stride, line, T(0));
      for (i64 t = 0; t < l.steps; ++t)
        std::fill(line + t * l.stride + l.length, line + (t + 1) * l.stride, T(0));
      std::fill_n(line + l.steps * l.stride, l.stride + 8, T(0));
    }
    return line;
  }

  // Opposite directions share their planes unless both are needed later.
  T* state(int d) { return plane(d, kState + (p.merge != kSeparate ? d % 2 : 0)); }
  T* gate(int d, int k) { return plane(d, kGate + (keep ? d % 2 * 3 : 0) + k); }
  T* gate_grad(int d, int k) { return shared ? plane(d, kGateGrad + d % 2 * 3 + k) : gate(d, k); }

  i64 gate_offset(i64 n, int d, int k, i64 c) const {
    return (((n * 4 + d) * 3 + k) * p.g + (shared ? 0 : c)) * pixels;
  }

  void stage(int d, const T* from, T* to) const {
    if (d < 2) transpose(from, p.w, to, layouts[0].stride, p.h, p.w);
    else copy_rows(from, p.w, to, layouts[1].stride, p.h, p.w);
  }

  void unstage_rows(int d, const T* from, T* to, i64 row, i64 rows) const {
    if (d < 2) transpose(from + row, layouts[0].stride, to, p.w, p.w, rows);
    else copy_rows(from + row * layouts[1].stride, layouts[1].stride, to, p.w, rows, p.w);
  }

  // Writes a finished plane to main memory, past the cache if it would not stay there anyway.
  void emit(int d, const T* from, T* to) const {
    if (!large) return unstage_rows(d, from, to, 0, p.h);
    for (i64 row = 0; row < p.h; row += 16) {
      const i64 rows = std::min<i64>(16, p.h - row);
      unstage_rows(d, from, band, row, rows);
      stream(band, to + row * p.w, rows * p.w);
    }
  }

  // Zeroes the entries of gate k whose neighbour lies outside the image. It also clears the
  // padding, where a gradient written over the gates may have left another channel's NaN.
  void mask_border(int d, int k, T* g) const {
    const Layout& l = layouts[d / 2];
    std::fill_n(g + (d % 2 ? l.steps - 1 : 0) * l.stride, l.length, T(0));
    for (i64 t = 0; t < l.steps; ++t, g += l.stride) {
      if (k != 1) g[k ? l.length - 1 : 0] = 0;
      if (l.length % lanes) store(g + l.length, Vec{});
    }
  }

  // Asks for the next planes to be staged while this one is computed, so that memory and
  // arithmetic overlap. `at` counts the values done so far.
  struct Lookahead {
    const T* planes[3] = {};
    int count = 0;
    void fetch(i64 at) const {
      for (int i = 0; i < count; ++i) __builtin_prefetch(planes[i] + at, 0, 2);
    }
  };

  // The gates of the direction after d, which may be the next channel's first.
  Lookahead gates_after(i64 n, i64 c, int d) const {
    if (shared || (d == 3 && c + 1 == p.c)) return {};
    const T* first = static_cast<const T*>(p.gates) + gate_offset(n, (d + 1) % 4, 0, c + (d == 3));
    return {{first, first + p.g * pixels, first + 2 * p.g * pixels}, 3};
  }

  // Computes state(d) of one channel; `fresh` is false while shared gates are already staged.
  void scan(i64 n, i64 c, int d, bool fresh, const Lookahead ahead) {
    if (d % 2 == 0) stage(d, static_cast<const T*>(p.x) + (n * p.c + c) * pixels, plane(d, kX));
    for (int k = 0; k < 3 && (fresh || !shared); ++k) {
      stage(d, static_cast<const T*>(p.gates) + gate_offset(n, d, k, c), gate(d, k));
      mask_border(d, k, gate(d, k));
    }
    const Layout l = layouts[d / 2];
    const i64 step = d % 2 ? -l.stride : l.stride;
    const T *x = plane(d, kX), *g0 = gate(d, 0), *g1 = gate(d, 1), *g2 = gate(d, 2);
    T* h = state(d);
    for (i64 t = 0, line = d % 2 ? (l.steps - 1) * l.stride : 0; t < l.steps; ++t, line += step)
      for (i64 i = line; i < line + l.length; i += lanes) {
        ahead.fetch(t * l.length + i - line);
        const Vec a = load(g0 + i), b = load(g1 + i), c = load(g2 + i);
        const T* before = h + i - step;
        store(h + i, (1 - a - b - c) * load(x + i) + a * load(before - 1) + b * load(before) +
                         c * load(before + 1));
      }
  }

  // The reverse sweep. `carry` holds what the line after this one hands back to it.
  template <bool kAddGates>
  void scan_back(int d, T scale, const Lookahead ahead) {
    const Layout l = layouts[d / 2];
    const i64 step = d % 2 ? -l.stride : l.stride, cs = carry_stride(p);
    const T *x = plane(d, kX), *grad = plane(d, kGrad), *h = state(d);
    const T* g[3] = {gate(d, 0), gate(d, 1), gate(d, 2)};
    T* gg[3] = {gate_grad(d, 0), gate_grad(d, 1), gate_grad(d, 2)};
    T *sum = plane(d, kSum), *in = carry + 16, *out = in + 3 * cs;
    const bool add = d % 2;
    std::fill_n(carry, 6 * cs, T(0));
    for (i64 t = 0, line = d % 2 ? 0 : (l.steps - 1) * l.stride; t < l.steps; ++t, line -= step) {
      for (i64 j = 0, i = line; j < l.length; j += lanes, i += lanes) {
        ahead.fetch(t * l.length + j);
        const Vec delta = scale * load(grad + i) + load(in + j + 1) + load(in + cs + j) +
                          load(in + 2 * cs + j - 1);
        const Vec here = load(x + i);
        Vec own = delta;
        for (int k = 0; k < 3; ++k) {
          const Vec passed = load(g[k] + i) * delta;
          const Vec change = delta * (load(h + i - step + k - 1) - here);
          store(out + k * cs + j, passed);
          store(gg[k] + i, kAddGates ? load(gg[k] + i) + change : change);
          own -= passed;
        }
        store(sum + i, add ? load(sum + i) + own : own);
      }
      std::swap(in, out);
    }
  }

  static Vec larger(Vec a, Vec b) { return (a > b) | (a != a) ? a : b; }  // keeps NaN, as torch

  // to = scale * (a + b), or the larger of the two.
  void combine(int d, const T* a, const T* b, T* to, bool max, T scale) const {
    for (i64 i = 0, end = layouts[d / 2].steps * layouts[d / 2].stride; i < end; i += lanes)
      store(to + i, max ? larger(load(a + i), load(b + i)) : scale * (load(a + i) + load(b + i)));
  }

  // Joins the kSum planes of the two orientations and writes the result.
  void emit_joined(T* to, bool max, T scale) {
    transpose(plane(0, kSum), layouts[0].stride, plane(2, kGrad), layouts[1].stride, p.w, p.h);
    combine(2, plane(2, kSum), plane(2, kGrad), plane(2, kSum), max, scale);
    emit(2, plane(2, kSum), to);
  }

  void forward(i64 n, i64 c, bool fresh) {
    T* out = static_cast<T*>(p.out);
    for (int d = 0; d < 4; ++d) {
      scan(n, c, d, fresh, gates_after(n, c, d));
      if (p.merge == kSeparate) emit(d, state(d), out + ((n * 4 + d) * p.c + c) * pixels);
      else if (d % 2) combine(d, state(d - 1), state(d), plane(d, kSum), p.merge == kMax, 1);
    }
    if (p.merge != kSeparate) emit_joined(out + (n * p.c + c) * pixels, p.merge == kMax, T(0.25));
  }

  // Leaves in `flat` each direction's part of the gradient of the maximum; ties share it.
  void route_to_winners(const T* __restrict grad) {
    const i64 size = flat_size(p);
    for (int d = 0; d < 4; ++d) unstage_rows(d, state(d), flat + d * size, 0, p.h);
    T *__restrict h0 = flat, *__restrict h1 = h0 + size, *__restrict h2 = h1 + size,
      *__restrict h3 = h2 + size;
    T tail[lanes] = {};
    const i64 whole = pixels / lanes * lanes;
    std::copy(grad + whole, grad + pixels, tail);
    for (i64 i = 0; i < pixels; i += lanes) {
      const Vec a = load(h0 + i), b = load(h1 + i), c = load(h2 + i), e = load(h3 + i);
      const Vec top = larger(larger(a, b), larger(c, e)), zero = {}, one = zero + 1;
      const Vec wa = a == top ? one : zero, wb = b == top ? one : zero;
      const Vec wc = c == top ? one : zero, we = e == top ? one : zero;
      const Vec share = load(i < whole ? grad + i : tail) / (wa + wb + wc + we);
      store(h0 + i, wa * share), store(h1 + i, wb * share);
      store(h2 + i, wc * share), store(h3 + i, we * share);
    }
  }

  void backward(i64 n, i64 c, i64 chunk, bool first, bool last) {
    const T* grad = static_cast<const T*>(p.grad);
    const i64 channel = (n * p.c + c) * pixels;
    T* grad_gates = static_cast<T*>(p.grad_gates) + (shared ? chunk * p.n * 12 * pixels : 0);
    if (p.merge == kMax) {
      for (int d = 0; d < 4; ++d) scan(n, c, d, first, gates_after(n, c, d));
      route_to_winners(grad + channel);
    }
    for (int d = 0; d < 4; ++d) {
      const T* own = grad + (p.merge == kSeparate ? ((n * 4 + d) * p.c + c) * pixels : channel);
      if (p.merge != kMax) scan(n, c, d, first, {{own}, 1});
      if (p.merge == kSeparate) stage(d, own, plane(d, kGrad));
      else if (p.merge == kMax) stage(d, flat + d * flat_size(p), plane(d, kGrad));
      else if (d % 2 == 0) stage(d, own, plane(d, kGrad));
      const T scale = p.merge == kMean ? 0.25 : 1;
      if (shared && !first) scan_back<true>(d, scale, {});
      else scan_back<false>(d, scale, p.merge == kMax ? Lookahead{} : gates_after(n, c, d));
      for (int k = 0; k < 3 && (last || !shared); ++k) {
        mask_border(d, k, gate_grad(d, k));
        emit(d, gate_grad(d, k), grad_gates + gate_offset(n, d, k, c));
      }
    }
    emit_joined(static_cast<T*>(p.out) + channel, false, 1);
  }
};

template <class T>
void scan_tasks(const Scan& p, i64 worker, Tasks& tasks) {
  Worker<T> scanner(p, worker);
  for (i64 task; tasks.next(task);) scanner.run(task);
}

// (n, pixels, channels) to (n, channels, pixels), in tiles that stay in the cache.
inline void planar_tasks(const float* from, float* to, i64 pixels, i64 channels, Tasks& tasks) {
  const i64 tiles = (pixels + kPlanarTile - 1) / kPlanarTile;
  for (i64 task; tasks.next(task);) {
    const i64 image = task / tiles * pixels * channels, pixel = task % tiles * kPlanarTile;
    const i64 count = std::min(kPlanarTile, pixels - pixel);
    float tile[16 * kPlanarTile];
    for (i64 c = 0; c < channels; c += 16) {
      const i64 some = std::min<i64>(16, channels - c);
      transpose(from + image + pixel * channels + c, channels, tile, kPlanarTile, count, some);
      for (i64 k = 0; k < some; ++k)
        stream(tile + k * kPlanarTile, to + image + (c + k) * pixels + pixel, count);
    }
  }
}
