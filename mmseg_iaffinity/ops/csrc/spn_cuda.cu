// The C interface of the GPU kernel: one launch covers every image, channel and direction.
#include <cuda_runtime.h>

#include <algorithm>

#include "cuda_scan.cuh"

namespace {

constexpr i64 kSharedBytes = 48 * 1024;  // what every GPU gives a block without asking
constexpr i64 kWorkspaceBlocks = 256;

struct CudaThread {
  i64 block, index, count;
  __device__ void sync() const { __syncthreads(); }
  __device__ void add(float* to, float value) const { atomicAdd(to, value); }
  __device__ void add(double* to, double value) const {
#if __CUDA_ARCH__ >= 600
    atomicAdd(to, value);
#else
    __trap();  // no such instruction; the Python side leaves these GPUs to the fallback
#endif
  }
};

template <class T>
__global__ void __launch_bounds__(256) scan_kernel(const Problem p) {
  extern __shared__ double shared[];
  const CudaThread thread{blockIdx.x, threadIdx.x, blockDim.x};
  T* scratch = p.workspace ? static_cast<T*>(p.workspace) + thread.block * scratch_items(p)
                           : reinterpret_cast<T*>(shared);
  BlockScan<T, CudaThread>(p, thread, scratch).run();
}

}  // namespace

extern "C" {

// Sets tile and blocks. Returns the bytes of workspace that the caller must provide.
i64 spn_cuda_plan(Problem* p) {
  const bool fits = choose_tile(*p, kSharedBytes);
  p->blocks = std::min<i64>(p->n * 4 * p->c, fits ? INT32_MAX : kWorkspaceBlocks);
  return fits ? 0 : p->blocks * scratch_items(*p) * p->item_size;
}

// Returns null, or CUDA's description of what went wrong.
const char* spn_cuda_launch(const Problem* p, int device, void* stream) {
  cudaError_t error = cudaSetDevice(device);
  if (error == cudaSuccess) {
    const unsigned threads = std::min<i64>(256, (std::max(p->h, p->w) + 31) / 32 * 32);
    const size_t shared = p->workspace ? 0 : scratch_items(*p) * p->item_size;
    const auto kernel = p->item_size == 4 ? scan_kernel<float> : scan_kernel<double>;
    kernel<<<unsigned(p->blocks), threads, shared, static_cast<cudaStream_t>(stream)>>>(*p);
    error = cudaGetLastError();
  }
  return error == cudaSuccess ? nullptr : cudaGetErrorString(error);
}
}
