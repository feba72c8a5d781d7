// The recurrence and its derivative, on the lines of a panel. Included once for each instruction set.

// Lines of a plane, in the order of the scan.
template <class T>
struct Lines {
  T* first;
  i64 step;
  SPN_INLINE T* operator[](i64 t) const { return first + t * step; }
};

// How to reach a vector that has another after it in its line, ...
template <class T>
struct Middle {
  using Vec = typename Simd<T>::Vec;
  SPN_INLINE Vec get(const T* from) const { return load(from); }
  SPN_INLINE void put(T* to, Vec value) const { store(to, value); }
  SPN_INLINE Vec clip(int, Vec value) const { return value; }
};

// ... and the last, which may be cut short.
template <class T>
struct Last {
  using Vec = typename Simd<T>::Vec;
  const i64 count;
  const typename Simd<T>::Mask within[2] = {first_lanes<T>(count), first_lanes<T>(count - 1)};
  SPN_INLINE Vec get(const T* from) const { return load_some(from, count); }
  SPN_INLINE void put(T* to, Vec value) const { store_some(to, value, count); }
  // Zeroes the lanes that are outside the line, or less than `margin` from its end.
  SPN_INLINE Vec clip(int margin, Vec value) const { return masked(value, within[margin]); }
};

enum Join { kDrop, kPut, kAdd, kLarger, kAddBoth, kLargerOfBoth };

// Where a sweep's results go. The last two kinds join them with `other`, and that with `to`.
template <class T>
struct Sink {
  Join join;
  Lines<T> to, other;
  T scale;
};

template <class Vec>
SPN_INLINE Vec larger(Vec a, Vec b) { return (a > b) | (a != a) ? a : b; }  // keeps NaN, as torch

template <Join join, class T, class Access>
SPN_INLINE void deliver(const Access& at, T* to, const T* other, T scale, typename Simd<T>::Vec value) {
  if constexpr (join == kAdd) value = at.get(to) + value;
  if constexpr (join == kLarger) value = larger(at.get(to), value);
  if constexpr (join == kAddBoth) value = scale * (at.get(other) + value + at.get(to));
  if constexpr (join == kLargerOfBoth) value = larger(larger(at.get(other), value), at.get(to));
  if constexpr (join != kDrop) at.put(to, value);
}

// One channel's part of a panel. Lines of `h` are aligned and end in zeros, and h[-1] is the one
// before. What a line has just stored is read back whole and shifted in registers, since a load
// across two stores would wait for both to reach the cache.
template <class T>
struct Sweep {
  using Vec = typename Simd<T>::Vec;
  using Mask = typename Simd<T>::Mask;
  static constexpr i64 lanes = Simd<T>::lanes;

  Lines<T> x, g[3], h;
  i64 steps, length;
  const T* zeros;  // the gates of line 0, if it starts the scan; otherwise null

  // What the reverse sweep needs besides. `carry` is what the line after the panel hands back,
  // a vector for each gate in turn. It is updated in place.
  struct Gradients {
    Lines<T> out, g[3];
    T scale, *carry;
  };

  void forward(const Sink<T>& sink) const {
    switch (sink.join) {
      case kDrop: return forward<kDrop>(*this, sink);
      case kPut: return forward<kPut>(*this, sink);
      case kAdd: return forward<kAdd>(*this, sink);
      case kLarger: return forward<kLarger>(*this, sink);
      case kAddBoth: return forward<kAddBoth>(*this, sink);
      case kLargerOfBoth: return forward<kLargerOfBoth>(*this, sink);
    }
  }

  template <bool add_gates>
  void backward(const Gradients& grad, const Sink<T>& sink) const {
    if (sink.join == kPut) backward<add_gates, kPut>(*this, grad, sink);
    else if (sink.join == kAdd) backward<add_gates, kAdd>(*this, grad, sink);
    else backward<add_gates, kAddBoth>(*this, grad, sink);
    for (int k = 0; k < 3 && zeros; ++k) std::fill_n(grad.g[k][0], length, T(0));
  }

 private:
  i64 lines_ahead() const { return ceil_div(512, length * sizeof(T)); }  // to prefetch
  SPN_INLINE const T* gate(int k, i64 t) const { return zeros && t == 0 ? zeros : g[k][t]; }

  // The arguments are copies, since a store through a vector could otherwise have changed them.
  template <Join join>
  SPN_APART static void forward(const Sweep s, const Sink<T> sink) {
    const i64 last = (s.length - 1) / lanes * lanes;
    const Last<T> end{s.length - last};
    const Mask but_first = ~first_lanes<T>(1);
    const i64 lead = s.x.step * s.lines_ahead();
    for (i64 t = 0; t < s.steps; ++t) {
      const T *x = s.x[t], *g0 = s.gate(0, t), *g1 = s.gate(1, t), *g2 = s.gate(2, t), *before = s.h[t - 1];
      T *h = s.h[t], *to = sink.to[t], *other = sink.other[t];
      Vec left = {}, middle = load(before);
      Mask has_left = but_first;
      const auto work = [&](i64 i, const auto& at, Vec right) SPN_LAMBDA {
        prefetch(i + lead, x, g0, g1, g2);
        if constexpr (join != kDrop) prefetch(i + lead, to);
        const Vec a = masked(at.get(g0 + i), has_left), b = at.get(g1 + i), c = at.clip(1, at.get(g2 + i));
        const Vec state = (1 - a - b - c) * at.get(x + i) + a * from_left(left, middle) + b * middle +
                          c * from_right(middle, right);
        store(h + i, at.clip(0, state));
        deliver<join>(at, to + i, other + i, sink.scale, state);
        left = middle, middle = right, has_left = ~Mask{};
      };
      for (i64 i = 0; i < last; i += lanes) work(i, Middle<T>{}, load(before + i + lanes));
      work(last, end, Vec{});
    }
  }

  template <bool add_gates, Join join>
  SPN_APART static void backward(const Sweep s, const Gradients grad, const Sink<T> sink) {
    const i64 last = (s.length - 1) / lanes * lanes;
    const Last<T> end{s.length - last};
    const Mask but_first = ~first_lanes<T>(1);
    const i64 lead = s.x.step * s.lines_ahead();
    for (i64 t = s.steps - 1; t >= 0; --t) {
      const T *x = s.x[t], *g0 = s.gate(0, t), *g1 = s.gate(1, t), *g2 = s.gate(2, t);
      const T *before = s.h[t - 1], *own = grad.out[t];
      T *d0 = grad.g[0][t], *d1 = grad.g[1][t], *d2 = grad.g[2][t], *to = sink.to[t], *other = sink.other[t];
      Vec left = {}, middle = load(before), by_first = load(grad.carry), by_third = {};
      Mask has_left = but_first;
      const auto work = [&](i64 i, const auto& at, Vec right, Vec next_by_first) SPN_LAMBDA {
        prefetch(i - lead, own, d0, d1, d2, to);
        T* carry = grad.carry + 3 * i;
        const Vec third = load(carry + 2 * lanes), here = at.get(x + i);
        const Vec delta = at.clip(0, grad.scale * at.get(own + i) + from_right(by_first, next_by_first) +
                                         load(carry + lanes) + from_left(by_third, third));
        const Vec a = masked(at.get(g0 + i), has_left) * delta, b = at.get(g1 + i) * delta;
        const Vec c = at.clip(1, at.get(g2 + i)) * delta;
        store(carry, a), store(carry + lanes, b), store(carry + 2 * lanes, c);
        const auto change = [&](const T* old, Vec neighbour) SPN_LAMBDA {
          return add_gates ? at.get(old) + delta * (neighbour - here) : delta * (neighbour - here);
        };
        at.put(d0 + i, masked(change(d0 + i, from_left(left, middle)), has_left));
        at.put(d1 + i, change(d1 + i, middle));
        at.put(d2 + i, at.clip(1, change(d2 + i, from_right(middle, right))));
        deliver<join>(at, to + i, other + i, sink.scale, delta - a - b - c);
        left = middle, middle = right, by_first = next_by_first, by_third = third, has_left = ~Mask{};
      };
      for (i64 i = 0; i < last; i += lanes)
        work(i, Middle<T>{}, load(before + i + lanes), load(grad.carry + 3 * (i + lanes)));
      work(last, end, Vec{}, Vec{});
    }
  }
};
