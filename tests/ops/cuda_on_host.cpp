// Runs the GPU kernel's body on host threads with real barriers, for the sanitizers to watch.
// Usage: program N C G H W THREADS SHARED_BYTES BLOCKS, with x, gates and grad as float32 on
// standard input. It writes the states and both gradients to standard output.
#include <atomic>
#include <barrier>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <thread>
#include <vector>

#include "cuda_scan.cuh"

struct HostThread {
  i64 block, index, count;
  std::barrier<>* barrier;
  void sync() const {
#ifndef WITHOUT_BARRIERS
    barrier->arrive_and_wait();
#endif
  }
  // Relaxed, like atomicAdd, so that it hides no race by ordering other accesses.
  void add(float* to, float value) const {
    std::atomic_ref<float>(*to).fetch_add(value, std::memory_order_relaxed);
  }
};

static void launch(Problem p, i64 threads, i64 shared_bytes) {
  choose_tile(p, shared_bytes);
  std::vector<std::vector<float>> scratch(p.blocks, std::vector<float>(scratch_items(p), NAN));
  std::deque<std::barrier<>> barriers;
  std::vector<std::jthread> running;
  for (i64 block = 0; block < p.blocks; ++block) {
    auto* barrier = &barriers.emplace_back(threads);
    for (i64 index = 0; index < threads; ++index)
      running.emplace_back([&, block, index, barrier] {
        const HostThread thread{block, index, threads, barrier};
        BlockScan<float, HostThread>(p, thread, scratch[block].data()).run();
      });
  }
}

int main(int, char** argv) {
  i64 a[8];
  for (int i = 0; i < 8; ++i) a[i] = std::atoll(argv[i + 1]);
  const auto [n, c, g, h, w, threads, shared_bytes, blocks] = a;
  std::vector<float> x(n * c * h * w), gates(n * 12 * g * h * w), grad(4 * x.size());
  for (auto* input : {&x, &gates, &grad})
    if (std::fread(input->data(), 4, input->size(), stdin) != input->size()) return 2;
  std::vector<float> states(grad.size(), NAN), grad_x(x.size()), grad_gates(gates.size());
  Problem p{x.data(), gates.data(), nullptr, nullptr, states.data(), nullptr, nullptr, n, c, g, h, w, 4, 0, blocks};
  launch(p, threads, shared_bytes);
  p.states = states.data(), p.grad = grad.data(), p.out = grad_x.data(), p.grad_gates = grad_gates.data();
  launch(p, threads, shared_bytes);
  for (auto* output : {&states, &grad_x, &grad_gates}) std::fwrite(output->data(), 4, output->size(), stdout);
}
