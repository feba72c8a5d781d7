// Transposing and copying blocks of memory. Included once for each instruction set.

// Which side of a transpose is in main memory, and so is walked row by row.
enum Order { kReadInOrder, kWriteInOrder };

// to[c][r] = from[r][c]. Ragged edges repeat part of a block instead of going scalar.
//
// The hardware cannot predict interleaved rows, so the next ones are prefetched in order. After
// the last come those of `following`, the next plane to be transposed, if there is one.
template <Order order, class T>
SPN_APART void transpose(const T* from, i64 from_stride, T* to, i64 to_stride, i64 rows, i64 cols,
                         const T* following = nullptr) {
  constexpr i64 lanes = Simd<T>::lanes, line = 64 / sizeof(T);
  if (rows < lanes || cols < kTurned) {
    for (i64 r = 0; r < rows; ++r)
      for (i64 c = 0; c < cols; ++c) to[c * to_stride + r] = from[r * from_stride + c];
    return;
  }
  constexpr bool reads = order == kReadInOrder;
  constexpr i64 band = reads ? line : kTurned, stretch = reads ? kTurned : line;
  const i64 height = reads ? rows : cols, width = reads ? cols : rows, stride = reads ? from_stride : to_stride;
  for (i64 top = 0; top < height; top += band) {
    const T* ahead = top + band >= height && following ? following : (reads ? from : to) + (top + band) * stride;
    for (i64 left = 0, at = 0; left < width; left += stretch) {
      for (int i = 0; i < kTurned; ++i) {
        __builtin_prefetch(ahead + at);
        if ((at += line) >= width) at = 0, ahead += stride;
      }
      const i64 c = std::min(reads ? left : top, cols - kTurned);
      for (i64 part = 0; part < line; part += lanes) {
        const i64 r = std::min((reads ? top : left) + part, rows - lanes);
        turn_block(from + r * from_stride + c, from_stride, to + c * to_stride + r, to_stride);
      }
    }
  }
}

template <class T>
void copy_rows(const T* from, i64 from_stride, T* to, i64 to_stride, i64 rows, i64 cols) {
  for (i64 r = 0; r < rows; ++r) std::copy_n(from + r * from_stride, cols, to + r * to_stride);
}

// A copy that does not first read `to` into the cache: half the memory traffic of a plain one.
template <class T>
void stream(const T* from, T* to, i64 count) {
  i64 i = 0;
#if SPN_BYTES >= 32
  for (; i < count && reinterpret_cast<std::uintptr_t>(to + i) % 64; ++i) to[i] = from[i];
  for (constexpr i64 line = 64 / sizeof(T); i + line <= count; i += line)
    for (int half = 0; half < 2; ++half)
      _mm256_stream_si256(reinterpret_cast<__m256i*>(to + i) + half,
                          _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from + i) + half));
#endif
  for (; i < count; ++i) to[i] = from[i];
}

// (n, pixels, channels) to (n, channels, pixels). A tile is read across its rows, so it is
// prefetched in order while the one before it is turned.
inline void planar_tasks(const float* from, float* to, i64 pixels, i64 channels, Tasks& tasks) {
  constexpr i64 lanes = Simd<float>::lanes, stride = kPlanarTile + 16;
  const i64 runs = ceil_div(pixels, kPlanarRun);
  alignas(64) float turned[kTurned * stride];
  for (i64 task; tasks.next(task);) {
    const i64 image = task / runs * pixels * channels, end = std::min(pixels, (task % runs + 1) * kPlanarRun);
    for (i64 pixel = task % runs * kPlanarRun; pixel < end; pixel += kPlanarTile) {
      const i64 count = std::min(kPlanarTile, end - pixel);
      const float *tile = from + image + pixel * channels, *next = tile + count * channels;
      if (count < lanes || channels < kTurned) {
        transpose<kReadInOrder>(tile, channels, to + image + pixel, pixels, count, channels);
        continue;
      }
      for (i64 first = 0; first < channels; first += kTurned) {
        const i64 c = std::min(first, channels - kTurned);
        for (i64 row = 0; row < count; row += lanes) {
          const i64 r = std::min(row, count - lanes);
          for (i64 i = 0; i < lanes * kTurned; i += 16, next += 16) __builtin_prefetch(next, 0, 2);
          turn_block(tile + r * channels + c, channels, turned + r, stride);
        }
        for (i64 k = first - c; k < kTurned; ++k) stream(turned + k * stride, to + image + (c + k) * pixels + pixel, count);
      }
    }
  }
}
