// Vectors and block copies. Included once for each instruction set, with SPN_BYTES set.

template <class T>
struct Simd {
  typedef T Vec __attribute__((vector_size(SPN_BYTES)));
  typedef T Unaligned __attribute__((vector_size(SPN_BYTES), aligned(alignof(T))));
  static constexpr i64 lanes = SPN_BYTES / sizeof(T);
};

template <class T>
inline typename Simd<T>::Vec load(const T* from) {
  return *reinterpret_cast<const typename Simd<T>::Unaligned*>(from);
}

template <class T>
inline void store(T* to, typename Simd<T>::Vec value) {
  *reinterpret_cast<typename Simd<T>::Unaligned*>(to) = value;
}

template <class T>
inline void transpose_8x8(const T* from, i64 from_stride, T* to, i64 to_stride) {
  for (int r = 0; r < 8; ++r)
    for (int c = 0; c < 8; ++c) to[c * to_stride + r] = from[r * from_stride + c];
}

#if SPN_BYTES == 32
inline void transpose_8x8(const float* from, i64 from_stride, float* to, i64 to_stride) {
  for (int half = 0; half < 8; half += 4) {
    __m256 r[4];
    // Loading the two 128-bit lanes apart saves the shuffles that cross lanes.
    for (int i = 0; i < 4; ++i)
      r[i] = _mm256_loadu2_m128(from + (i + 4) * from_stride + half, from + i * from_stride + half);
    const __m256 a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
    const __m256 c = _mm256_unpacklo_ps(r[2], r[3]), d = _mm256_unpackhi_ps(r[2], r[3]);
    _mm256_storeu_ps(to + (half + 0) * to_stride, _mm256_shuffle_ps(a, c, 0x44));
    _mm256_storeu_ps(to + (half + 1) * to_stride, _mm256_shuffle_ps(a, c, 0xEE));
    _mm256_storeu_ps(to + (half + 2) * to_stride, _mm256_shuffle_ps(b, d, 0x44));
    _mm256_storeu_ps(to + (half + 3) * to_stride, _mm256_shuffle_ps(b, d, 0xEE));
  }
}
#endif

// to[c][r] = from[r][c]. Ragged edges repeat part of a block instead of going scalar.
template <class T>
void transpose(const T* from, i64 from_stride, T* to, i64 to_stride, i64 rows, i64 cols) {
  if (rows < 8 || cols < 8) {
    for (i64 r = 0; r < rows; ++r)
      for (i64 c = 0; c < cols; ++c) to[c * to_stride + r] = from[r * from_stride + c];
    return;
  }
  for (i64 band = 0; band < rows; band += 16) {  // 16 floats fill a cache line of `to`
    const i64 upper = std::min(band, rows - 8), lower = std::min(band + 8, rows - 8);
    const T* ahead = from + (band + 16) * from_stride;
    for (i64 col = 0; col < cols; col += 8) {
      const i64 c = std::min(col, cols - 8);
      // The hardware cannot predict 16 interleaved rows, so fetch the next band in order.
      for (i64 i = 0; i < 128; i += 64 / sizeof(T)) __builtin_prefetch(ahead + col * 16 + i);
      transpose_8x8(from + upper * from_stride + c, from_stride, to + c * to_stride + upper, to_stride);
      transpose_8x8(from + lower * from_stride + c, from_stride, to + c * to_stride + lower, to_stride);
    }
  }
}

template <class T>
void copy_rows(const T* from, i64 from_stride, T* to, i64 to_stride, i64 rows, i64 cols) {
  constexpr i64 lanes = Simd<T>::lanes;
  for (i64 r = 0; r < rows; ++r, from += from_stride, to += to_stride) {
    if (cols < lanes) {
      for (i64 c = 0; c < cols; ++c) to[c] = from[c];
      continue;
    }
    for (i64 c = 0; c < cols - lanes; c += lanes) store(to + c, load(from + c));
    store(to + cols - lanes, load(from + cols - lanes));
  }
}

// A copy that does not first read `to` into the cache: half the memory traffic of a plain one.
template <class T>
void stream(const T* from, T* to, i64 count) {
  i64 i = 0;
#if SPN_BYTES == 32
  for (; i < count && reinterpret_cast<std::uintptr_t>(to + i) % 64; ++i) to[i] = from[i];
  for (constexpr i64 line = 64 / sizeof(T); i + line <= count; i += line)
    for (int half = 0; half < 2; ++half)
      _mm256_stream_si256(reinterpret_cast<__m256i*>(to + i) + half,
                          _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from + i) + half));
#endif
  for (; i < count; ++i) to[i] = from[i];
}
