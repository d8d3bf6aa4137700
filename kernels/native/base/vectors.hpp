// Vectors as wide as the instruction set that this copy of the module is compiled for.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace JAXBOOT_VARIANT {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "Pairs of words are stored low first.");

#if defined(__AVX512F__)
constexpr size_t kBytes = 64;
#elif defined(__AVX2__)
constexpr size_t kBytes = 32;
#else
constexpr size_t kBytes = 16;
#endif

template <class T, size_t kCount = kBytes / sizeof(T)>
struct VectorOf {
  typedef T Type __attribute__((vector_size(kCount * sizeof(T))));  // NOLINT(modernize-use-using)
};
template <class T>
using Vector = typename VectorOf<T>::Type;

using Reals = Vector<double>;
using Floats = Vector<float>;
using Ints = Vector<int32_t>;
using Words = Vector<uint32_t>;
using Pairs = Vector<uint64_t>;

constexpr size_t kLanes = kBytes / sizeof(double);
using HalfInts = VectorOf<int32_t, kLanes>::Type;

// Sums read rows in steps of this many numbers, and the padding has no weight.
constexpr size_t kStep = 4 * kLanes;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

constexpr size_t round_up(size_t count, size_t step) { return (count + step - 1) / step * step; }

// The numbers that a loop over `count` touches, if it takes whole vectors or whole steps.
constexpr size_t padded(size_t count) { return round_up(count, kStep); }

template <class To, class From>
To bits_as(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

template <class V = Reals>
V load(const void* from) {
  V values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

template <class V>
void store(void* to, V values) {
  std::memcpy(to, &values, sizeof values);
}

inline void store_as_reals(double* out, Floats values) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  store(out, _mm256_cvtps_pd(_mm256_castps256_ps128(values)));
  store(out + kLanes, _mm256_cvtps_pd(_mm256_extractf128_ps(values, 1)));
#else
  for (size_t lane = 0; lane < 2 * kLanes; ++lane) out[lane] = values[lane];
#endif
}

template <class T>
Vector<T> all(T value) {
  return value - Vector<T>{};
}

template <class V>
V lesser(V a, V b) {
  return a < b ? a : b;
}

template <class V>
V greater(V a, V b) {
  return a > b ? a : b;
}

// A NaN becomes `low`.
inline Reals clamped(Reals values, double low, double high) {
  return lesser(greater(values, all(low)), all(high));
}

inline Reals magnitude(Reals values) {
  return bits_as<Reals>(bits_as<Pairs>(values) & (~uint64_t{0} >> 1));
}

// `values`, negated where `signs` has its sign bit.
inline Reals flip_signs(Reals values, Reals signs) {
  return bits_as<Reals>(bits_as<Pairs>(values) ^ (bits_as<Pairs>(signs) & uint64_t{1} << 63));
}

// The nearest whole numbers to values that are not negative.
inline Reals nearest_integers(Reals values) {
  return values < 0x1p52 ? values + 0x1p52 - 0x1p52 : values;
}

template <class V>
bool any_of(V mask) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  return _mm256_movemask_epi8(bits_as<__m256i>(mask)) != 0;
#else
  uint64_t bits = 0;
  for (size_t lane = 0; lane < kLanes; ++lane) bits |= bits_as<Pairs>(mask)[lane];
  return bits != 0;
#endif
}

inline Reals lane_numbers() {
  Reals numbers{};
  for (size_t lane = 0; lane < kLanes; ++lane) numbers[lane] = static_cast<double>(lane);
  return numbers;
}

// Writes the lanes that `mask` selects one after another, and returns how many there are. It may
// overwrite a whole vector.
template <class Mask>
size_t store_selected(double* to, Reals values, Mask mask) {
#if defined(__AVX512F__)
  const __mmask8 bits = _mm512_movepi64_mask(bits_as<__m512i>(mask));
  store(to, _mm512_maskz_compress_pd(bits, values));
  return static_cast<size_t>(__builtin_popcount(bits));
#elif defined(__AVX2__)
  // For each mask, the 32-bit halves of the lanes that it selects.
  static constexpr auto kOrders = [] {
    std::array<std::array<int32_t, 8>, 16> orders{};
    for (size_t bits = 0; bits < 16; ++bits) {
      for (size_t half = 0, at = 0; half < 8; ++half) {
        if ((bits >> half / 2 & 1) != 0) orders[bits][at++] = static_cast<int32_t>(half);
      }
    }
    return orders;
  }();
  const auto bits = static_cast<unsigned>(_mm256_movemask_pd(bits_as<__m256d>(mask)));
  store(to, _mm256_permutevar8x32_ps(bits_as<__m256>(values), load<__m256i>(kOrders[bits].data())));
  return static_cast<size_t>(__builtin_popcount(bits));
#else
  size_t count = 0;
  for (size_t lane = 0; lane < kLanes; ++lane) {
    to[count] = values[lane];
    count += mask[lane] != 0 ? 1 : 0;
  }
  return count;
#endif
}

// a * b + c, rounded once where the processor can. Nothing else is contracted.
inline Reals multiply_add(Reals a, Reals b, Reals c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__AVX2__)
  return _mm256_fmadd_pd(a, b, c);
#elif defined(__aarch64__)
  return vfmaq_f64(c, a, b);
#else
  return a * b + c;
#endif
}

inline Floats multiply_add(Floats a, Floats b, Floats c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_ps(a, b, c);
#elif defined(__AVX2__)
  return _mm256_fmadd_ps(a, b, c);
#elif defined(__aarch64__)
  return vfmaq_f32(c, a, b);
#else
  return a * b + c;
#endif
}

// The full products of the low words.
inline Pairs multiply_low(Pairs a, Pairs b) {
#if defined(__AVX512F__)
  return bits_as<Pairs>(_mm512_maskz_mul_epu32(0xFF, bits_as<__m512i>(a), bits_as<__m512i>(b)));
#elif defined(__AVX2__)
  return bits_as<Pairs>(_mm256_mul_epu32(bits_as<__m256i>(a), bits_as<__m256i>(b)));
#elif defined(__x86_64__)
  return bits_as<Pairs>(_mm_mul_epu32(bits_as<__m128i>(a), bits_as<__m128i>(b)));
#elif defined(__aarch64__)
  return bits_as<Pairs>(
      vmull_u32(vmovn_u64(bits_as<uint64x2_t>(a)), vmovn_u64(bits_as<uint64x2_t>(b))));
#else
  return (a & 0xFFFFFFFFU) * (b & 0xFFFFFFFFU);
#endif
}

inline double sum_of(Reals values) {
  double sum = values[0];
  for (size_t lane = 1; lane < kLanes; ++lane) sum += values[lane];
  return sum;
}

// The sum of the lanes by pairwise reduction: quicker than `sum_of`, and rounded differently.
template <class V>
double pairwise_sum(V values) {
  if constexpr (sizeof(V) == 2 * sizeof(double)) {
    return values[0] + values[1];
  } else {
    using Half = typename VectorOf<double, sizeof(V) / sizeof(double) / 2>::Type;
    const auto halves = bits_as<std::array<Half, 2>>(values);
    return pairwise_sum(halves[0] + halves[1]);
  }
}

inline Reals root_of(Reals values) {
  for (size_t lane = 0; lane < kLanes; ++lane) values[lane] = __builtin_sqrt(values[lane]);
  return values;
}

inline Floats root_of(Floats values) {
  for (size_t lane = 0; lane < 2 * kLanes; ++lane) values[lane] = __builtin_sqrtf(values[lane]);
  return values;
}

inline double greatest_of(Reals values) {
  double most = values[0];
  for (size_t lane = 1; lane < kLanes; ++lane) most = greater<double>(most, values[lane]);
  return most;
}

inline double least_of(Reals values) { return -greatest_of(-values); }

// The sum of term(at) over a padded row. Four partial sums hide the latency of an addition.
template <class Term>
double sum_over(size_t count, Term term) {
  std::array<Reals, 4> sums{};
  for (size_t at = 0; at < count; at += kStep) {
#pragma GCC unroll 4
    for (size_t part = 0; part < 4; ++part) sums[part] += term(at + part * kLanes);
  }
  return sum_of((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

inline double sum(const double* values, size_t count) {
  return sum_over(count, [=](size_t at) { return load(values + at); });
}

inline double dot(const double* a, const double* b, size_t count) {
  return sum_over(count, [=](size_t at) { return load(a + at) * load(b + at); });
}

}  // namespace JAXBOOT_VARIANT
