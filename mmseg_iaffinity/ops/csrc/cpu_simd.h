// Vectors. Included once for each instruction set, with SPN_BYTES set.

template <class T>
struct Simd {
  typedef T Vec __attribute__((vector_size(SPN_BYTES)));
  typedef T Unaligned __attribute__((vector_size(SPN_BYTES), aligned(alignof(T))));
  using Mask = decltype(Vec{} < Vec{});
  static constexpr i64 lanes = SPN_BYTES / sizeof(T);
};

template <class T>
SPN_INLINE typename Simd<T>::Vec load(const T* from) {
  return *reinterpret_cast<const typename Simd<T>::Unaligned*>(from);
}

template <class T>
SPN_INLINE void store(T* to, typename Simd<T>::Vec value) {
  *reinterpret_cast<typename Simd<T>::Unaligned*>(to) = value;
}

template <class... T>
SPN_INLINE void prefetch(i64 at, const T*... lines) { (__builtin_prefetch(lines + at), ...); }

template <class T>
SPN_INLINE typename Simd<T>::Mask first_lanes(int count) {
  typename Simd<T>::Mask place = {};
  for (int lane = 0; lane < Simd<T>::lanes; ++lane) place[lane] = lane;
  return place < count;
}

template <class Vec, class Mask>
SPN_INLINE Vec masked(Vec value, Mask kept) { return (Vec)((Mask)value & kept); }

// Lanes `first` and onward of `a` and `b` side by side.
template <int first, class Vec, std::size_t... lane>
SPN_INLINE Vec window(Vec a, Vec b, std::index_sequence<lane...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (first + lane)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){(first + lane)...});
#endif
}

// Each lane's neighbour in the line.
template <class Vec, int lanes = sizeof(Vec) / sizeof(Vec{}[0])>
SPN_INLINE Vec from_left(Vec left, Vec own) { return window<lanes - 1>(left, own, std::make_index_sequence<lanes>{}); }
template <class Vec, int lanes = sizeof(Vec) / sizeof(Vec{}[0])>
SPN_INLINE Vec from_right(Vec own, Vec right) { return window<1>(own, right, std::make_index_sequence<lanes>{}); }

// These two touch no memory past the first `count` values.
template <class T>
SPN_INLINE typename Simd<T>::Vec load_some(const T* from, i64 count) {
  if (count == Simd<T>::lanes) return load(from);
  typename Simd<T>::Vec value = {};
  for (i64 i = 0; i < Simd<T>::lanes - 1; ++i) value[i] = i < count ? from[i] : 0;
  return value;
}

template <class T>
SPN_INLINE void store_some(T* to, typename Simd<T>::Vec value, i64 count) {
  if (count == Simd<T>::lanes) return store(to, value);
  for (i64 i = 0; i < Simd<T>::lanes - 1; ++i)
    if (i < count) to[i] = value[i];
}

constexpr i64 kTurned = SPN_BYTES == 64 ? 8 : 4;

// Turns a vector's worth of rows, `kTurned` values wide, into as many vectors.
template <class T>
SPN_INLINE void turn_block(const T* from, i64 from_stride, T* to, i64 to_stride) {
  for (int r = 0; r < Simd<T>::lanes; ++r)
    for (int c = 0; c < kTurned; ++c) to[c * to_stride + r] = from[r * from_stride + c];
}

// In the versions for float, loading the halves of a vector apart saves the shuffles that cross them.
#if SPN_BYTES == 64
SPN_INLINE Simd<float>::Vec load_some(const float* from, i64 count) {
  return _mm512_maskz_loadu_ps((1 << count) - 1, from);
}

SPN_INLINE void store_some(float* to, Simd<float>::Vec value, i64 count) {
  _mm512_mask_storeu_ps(to, (1 << count) - 1, value);
}

SPN_INLINE void turn_block(const float* from, i64 from_stride, float* to, i64 to_stride) {
  __m512 r[8], turned[8];
  const float* lower = from + 8 * from_stride;
  for (int i = 0; i < 8; ++i)
    r[i] = _mm512_insertf32x8(_mm512_castps256_ps512(_mm256_loadu_ps(from + i * from_stride)),
                              _mm256_loadu_ps(lower + i * from_stride), 1);
  for (int i = 0; i < 8; i += 4) {
    const __m512 a = _mm512_unpacklo_ps(r[i], r[i + 1]), b = _mm512_unpackhi_ps(r[i], r[i + 1]);
    const __m512 c = _mm512_unpacklo_ps(r[i + 2], r[i + 3]), d = _mm512_unpackhi_ps(r[i + 2], r[i + 3]);
    turned[i] = _mm512_shuffle_ps(a, c, 0x44), turned[i + 1] = _mm512_shuffle_ps(a, c, 0xEE);
    turned[i + 2] = _mm512_shuffle_ps(b, d, 0x44), turned[i + 3] = _mm512_shuffle_ps(b, d, 0xEE);
  }
  const __m512i early = _mm512_setr_epi32(0, 1, 2, 3, 16, 17, 18, 19, 8, 9, 10, 11, 24, 25, 26, 27);
  const __m512i late = _mm512_add_epi32(early, _mm512_set1_epi32(4));
  for (int i = 0; i < 4; ++i) {
    store(to + i * to_stride, _mm512_permutex2var_ps(turned[i], early, turned[i + 4]));
    store(to + (i + 4) * to_stride, _mm512_permutex2var_ps(turned[i], late, turned[i + 4]));
  }
}
#elif SPN_BYTES == 32
SPN_INLINE Simd<float>::Vec load_some(const float* from, i64 count) {
  return _mm256_maskload_ps(from, (__m256i)first_lanes<float>(count));
}

SPN_INLINE void store_some(float* to, Simd<float>::Vec value, i64 count) {
  if (count == 8) store(to, value);  // AMD's masked stores are slow
  else _mm256_maskstore_ps(to, (__m256i)first_lanes<float>(count), value);
}

SPN_INLINE void turn_block(const float* from, i64 from_stride, float* to, i64 to_stride) {
  __m256 r[4];
  for (int i = 0; i < 4; ++i, from += from_stride) r[i] = _mm256_loadu2_m128(from + 4 * from_stride, from);
  const __m256 a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
  const __m256 c = _mm256_unpacklo_ps(r[2], r[3]), d = _mm256_unpackhi_ps(r[2], r[3]);
  store(to, _mm256_shuffle_ps(a, c, 0x44));
  store(to + to_stride, _mm256_shuffle_ps(a, c, 0xEE));
  store(to + 2 * to_stride, _mm256_shuffle_ps(b, d, 0x44));
  store(to + 3 * to_stride, _mm256_shuffle_ps(b, d, 0xEE));
}
#else
SPN_INLINE void turn_block(const float* from, i64 from_stride, float* to, i64 to_stride) {
  using Vec = Simd<float>::Vec;
  Vec r[4];
  for (int i = 0; i < 4; ++i) r[i] = load(from + i * from_stride);
  for (int round = 0; round < 2; ++round) {  // two perfect shuffles, which compilers recognise
    const Vec a = r[0], b = r[1], c = r[2], d = r[3];
    r[0] = Vec{a[0], c[0], a[1], c[1]}, r[1] = Vec{a[2], c[2], a[3], c[3]};
    r[2] = Vec{b[0], d[0], b[1], d[1]}, r[3] = Vec{b[2], d[2], b[3], d[3]};
  }
  for (int i = 0; i < 4; ++i) store(to + i * to_stride, r[i]);
}
#endif
