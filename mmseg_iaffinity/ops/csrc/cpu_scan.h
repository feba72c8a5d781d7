// The scan, panel by panel. Included once for each instruction set.
//
// A panel is a few whole lines of one direction, which stay in the cache while they are needed.
// Vertical scans work on the tensors themselves. Horizontal ones transpose each panel into
// scratch, so one vector loop serves all four. The backward pass computes a panel's states again,
// from the line that the forward pass marked, which is cheaper than reading them.

template <class T>
class Worker {
  enum Pass { kForward, kStates, kBackward };  // kStates is a forward pass that feeds `route`

  // One panel of one channel.
  struct Step {
    Pass pass;
    i64 task, c, first, last;  // the channels from `first` to `last` share their gates
    int d;
    i64 turn;  // the panel's number, in the order of the scan
  };

  // A step's planes in the tensors; null for those that it does not touch.
  struct Planes {
    T *x, *grad, *out, *gates[3], *grad_gates[3];
  };

  const Scan& p;
  const Workspace space;
  const i64 pixels;
  const bool shared;
  T* const scratch;
  const T* staged_x = nullptr;

 public:
  Worker(const Scan& p, i64 worker)
      : p(p), space(p), pixels(p.h * p.w), shared(p.g != p.c),
        scratch(static_cast<T*>(p.workspace) + worker * space.size) {
    std::fill_n(scratch + space.zeros, space.longest, T(0));
  }

  void run(i64 task) {
    const i64 chunk = task % p.chunks, end = (chunk + 1) * p.c / p.chunks;
    for (i64 first = chunk * p.c / p.chunks; first < end; first += space.group) {
      const i64 last = std::min(first + space.group, end) - 1;
      const auto panel = [&](Pass pass, int d, i64 turn) {
        for (i64 c = first; c <= last; ++c) execute(Step{pass, task, c, first, last, d, turn});
      };
      for (int d = 0; d < 4 && (!p.grad || p.merge == kMax); ++d)
        for (i64 turn = 0; turn < layout(d).panels; ++turn) panel(p.grad ? kStates : kForward, d, turn);
      for (int d = 0; d < 4 && p.grad; ++d)
        for (i64 turn = layout(d).panels - 1; turn >= 0; --turn) panel(kBackward, d, turn);
    }
  }

 private:
  const Layout& layout(int d) const { return space.layouts[d / 2]; }
  i64 panel_of(const Step& s) const { return s.d % 2 ? layout(s.d).panels - 1 - s.turn : s.turn; }
  i64 start_of(const Step& s) const { return layout(s.d).start(panel_of(s)); }
  i64 lines_of(const Step& s) const { return layout(s.d).start(panel_of(s) + 1) - start_of(s); }
  T* routed(const Step& s, int d) const { return scratch + space.routed + (4 * (s.c - s.first) + d) * pixels; }

  // The last states of panel `turn`.
  T* mark(const Step& s, i64 turn) const {
    const i64 across = layout(0).marks, both = across + layout(2).marks, channel = s.task / p.chunks * p.c + s.c;
    return static_cast<T*>(p.marks) + (2 * channel + s.d % 2) * both + s.d / 2 * across + turn * layout(s.d).length;
  }

  Planes planes_of(const Step& s) const {
    const auto plane = [&](const void* tensor, i64 number) {
      return const_cast<T*>(static_cast<const T*>(tensor)) + number * pixels;
    };
    const i64 n = s.task / p.chunks, channel = n * p.c + s.c, apart = (n * 4 + s.d) * p.c + s.c;
    const i64 partial = shared ? s.task % p.chunks * p.n * 12 : 0;
    Planes found = {plane(p.x, channel)};
    for (int k = 0; k < 3; ++k) {
      const i64 gate = ((n * 4 + s.d) * 3 + k) * p.g + (shared ? 0 : s.c);
      found.gates[k] = plane(p.gates, gate);
      if (s.pass == kBackward) found.grad_gates[k] = plane(p.grad_gates, partial + gate);
    }
    if (s.pass == kBackward)
      found.grad = p.merge == kMax ? routed(s, s.d) : plane(p.grad, p.merge == kMean ? channel : apart);
    if (s.pass == kStates) found.out = routed(s, s.d);
    else if (!joins(s)) found.out = plane(p.out, apart);
    else if (s.d % 2) found.out = plane(p.out, channel);
    return found;
  }

  // Whether the step's four directions end in one plane.
  bool joins(const Step& s) const { return s.pass == kBackward || (s.pass == kForward && p.merge != kSeparate); }

  // The step's lines in scan order, for a panel that starts at `first`.
  Lines<T> in_order(const Step& s, T* first, i64 stride) const {
    return s.d % 2 ? Lines<T>{first + (lines_of(s) - 1) * stride, -stride} : Lines<T>{first, stride};
  }
  T* slot(int number) const { return scratch + space.staged + number * space.slot; }

  // Where the step works on `plane`: in the tensor itself, or in a slot.
  Lines<T> view(const Step& s, T* plane, int number) const {
    return s.d < 2 ? in_order(s, slot(number), layout(0).stride) : in_order(s, plane + start_of(s) * p.w, p.w);
  }
  void stage(const Step& s, const T* plane, int number, const T* following) const {
    if (s.d >= 2) return;
    const i64 start = start_of(s);
    transpose<kReadInOrder>(plane + start, p.w, slot(number), layout(0).stride, p.h, lines_of(s),
                            following ? following + start : nullptr);
  }
  void unstage(const Step& s, const T* panel, T* plane, const T* following) const {
    if (s.d >= 2) return;
    const i64 start = start_of(s);
    transpose<kWriteInOrder>(panel, layout(0).stride, plane + start, p.w, lines_of(s), p.h,
                             following ? following + start : nullptr);
  }

  // Opposite directions meet in `pair`. The horizontal pair then goes to `out`, to meet the other.
  Sink<T> joining(const Step& s, T* pair, T* out) const {
    const bool max = s.pass == kForward && p.merge == kMax;
    const Lines<T> own = in_order(s, pair, layout(s.d).stride);
    if (s.d < 3) return {s.d != 1 ? kPut : max ? kLarger : kAdd, own, own};
    return {max ? kLargerOfBoth : kAddBoth, view(s, out, 0), own, T(s.pass == kForward ? 0.25 : 1)};
  }

  void execute(const Step& s) {
    const Layout& l = layout(s.d);
    const Planes all = planes_of(s);
    const i64 member = s.c - s.first, lines = lines_of(s);
    if (s.d < 2 && std::exchange(staged_x, all.x + start_of(s)) != all.x + start_of(s)) stage(s, all.x, kX, member ? all.grad : all.gates[0]);
    const bool kept = s.pass == kBackward || (s.d < 2 && !joins(s));  // or else one line is reused
    T* const states = scratch + space.states + l.stride;
    Sweep<T> sweep{view(s, all.x, kX), {}, in_order(s, states, kept ? l.stride : 0), lines, l.length};
    sweep.zeros = s.turn ? nullptr : scratch + space.zeros;
    for (int k = 0; k < 3; ++k) {
      if (member == 0) stage(s, all.gates[k], kGate + k, k < 2 ? all.gates[k + 1] : all.grad ? all.grad : all.out);
      sweep.g[k] = view(s, all.gates[k], kGate + k);
    }
    std::copy_n(sweep.zeros ? sweep.zeros : mark(s, s.turn - 1), l.length, sweep.h[-1]);
    std::fill(sweep.h[-1] + l.length, sweep.h[-1] + l.stride, T(0));

    T* const pair = scratch + space.pairs + (joins(s) ? member * space.pair + start_of(s) * l.stride : 0);
    const Sink<T> nowhere = {kDrop, sweep.h, sweep.h};
    Sink<T> sink = nowhere;
    if (joins(s)) sink = joining(s, pair, all.out);
    else if (all.out && s.d >= 2) sink = {kPut, view(s, all.out, 0), sweep.h};
    sweep.forward(s.pass == kBackward ? nowhere : sink);
    if (s.pass == kBackward) go_back(s, all, sweep, sink);
    if (s.pass == kForward && s.turn + 1 < l.panels) std::copy_n(sweep.h[lines - 1], l.length, mark(s, s.turn));
    if (all.out) unstage(s, joins(s) ? pair : states, all.out, nullptr);
    if (s.pass == kStates && s.d == 3 && s.turn + 1 == l.panels) route(s);
  }

  void go_back(const Step& s, const Planes& all, const Sweep<T>& sweep, const Sink<T>& sink) {
    const Layout& l = layout(s.d);
    const int first_slot = shared ? kGateGrad : kGate;
    stage(s, all.grad, kGrad, shared ? nullptr : all.grad_gates[0]);
    T* const carry = scratch + space.carries + (s.c - s.first) * 3 * l.stride;
    typename Sweep<T>::Gradients grad = {view(s, all.grad, kGrad), {}, T(p.merge == kMean ? 0.25 : 1), carry};
    for (int k = 0; k < 3; ++k) grad.g[k] = view(s, all.grad_gates[k], first_slot + k);
    if (s.turn + 1 == l.panels) std::fill_n(carry, 3 * l.stride, T(0));
    if (s.c == s.first) sweep.template backward<false>(grad, sink);
    else sweep.template backward<true>(grad, sink);
    for (int k = 0; k < 3 && s.c == s.last; ++k)
      unstage(s, slot(first_slot + k), all.grad_gates[k], k < 2 ? all.grad_gates[k + 1] : all.out);
  }

  // Replaces each direction's states with its part of the gradient of the maximum; ties share it.
  void route(const Step& s) const {
    using Vec = typename Simd<T>::Vec;
    const T* grad = static_cast<const T*>(p.grad) + (s.task / p.chunks * p.c + s.c) * pixels;
    T* const first = routed(s, 0);
    const Vec zero = {}, one = zero + 1;
    for (i64 i = 0; i < pixels; i += Simd<T>::lanes) {
      const i64 count = std::min(Simd<T>::lanes, pixels - i);
      Vec h[4];
      for (int d = 0; d < 4; ++d) h[d] = load_some(first + d * pixels + i, count);
      const Vec top = larger(larger(h[0], h[1]), larger(h[2], h[3]));
      for (Vec& each : h) each = each == top ? one : zero;
      const Vec share = load_some(grad + i, count) / (h[0] + h[1] + h[2] + h[3]);
      for (int d = 0; d < 4; ++d) store_some(first + d * pixels + i, h[d] * share, count);
    }
  }
};

template <class T>
void scan_tasks(const Scan& p, i64 worker, Tasks& tasks) {
  Worker<T> scanner(p, worker);
  for (i64 task; tasks.next(task);) scanner.run(task);
}
