// Threefry-2x32, counted by replicate and position. The layout is that of random/stream.py.
#pragma once

#include "base/vectors.hpp"

namespace JAXBOOT_VARIANT {

struct Stream {
  uint64_t key;  // The first word is the low one.
  uint32_t index;

  // `mask` is the hash of a fork's whole path.
  Stream fork(uint64_t mask) const { return {key ^ mask, index}; }
};

template <int kBits>
Words rotated(Words words) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  if constexpr (kBits % 8 == 0) {
    // One shuffle of bytes, in place of two shifts and an or.
    const Words order = Words{0, 1, 2, 3, 0, 1, 2, 3} * 0x04040404U +
                        (0x03020100U << kBits | 0x03020100U >> (32 - kBits));
    return bits_as<Words>(_mm256_shuffle_epi8(bits_as<__m256i>(words), bits_as<__m256i>(order)));
  }
#endif
  return words << kBits | words >> (32 - kBits);
}

// Independent vectors of blocks, so that one round need not wait for the last.
struct Flight {
  static constexpr size_t kVectors = 4;
  std::array<Words, kVectors> left, right;

  template <int kBits>
  [[gnu::always_inline]] void mix() {
#pragma GCC unroll 8
    for (size_t at = 0; at < kVectors; ++at) {
      left[at] += right[at];
      right[at] = rotated<kBits>(right[at]) ^ left[at];
    }
  }

  template <int... kBits>
  [[gnu::always_inline]] void rounds(uint32_t first, uint32_t second) {
    (mix<kBits>(), ...);
#pragma GCC unroll 8
    for (size_t at = 0; at < kVectors; ++at) {
      left[at] += first;
      right[at] += second;
    }
  }
};

// Calls emit(counter, even, odd) for at least `count` blocks, `kLanes` at a time. The low halves of
// `even` and `odd` are the two words of consecutive blocks.
template <class Emit>
void each_block(Stream stream, size_t count, Emit emit) {
  const auto a = static_cast<uint32_t>(stream.key), b = static_cast<uint32_t>(stream.key >> 32);
  const uint32_t c = a ^ b ^ 0x1BD11BDAU;
  Words counters{};
  for (uint32_t lane = 0; lane < 2 * kLanes; ++lane) {
    counters[lane] = b + lane / 2 + lane % 2 * uint32_t{kLanes};
  }
  for (size_t first = 0; first < count; first += Flight::kVectors * 2 * kLanes) {
    Flight flight;
#pragma GCC unroll 8
    for (size_t at = 0; at < Flight::kVectors; ++at) {
      flight.left[at] = all(stream.index + a);
      flight.right[at] = counters;
      counters += uint32_t{2 * kLanes};
    }
    flight.rounds<13, 15, 26, 6>(b, c + 1);
    flight.rounds<17, 29, 16, 24>(c, a + 2);
    flight.rounds<13, 15, 26, 6>(a, b + 3);
    flight.rounds<17, 29, 16, 24>(b, c + 4);
    flight.rounds<13, 15, 26, 6>(c, a + 5);
#pragma GCC unroll 8
    for (size_t at = 0; at < Flight::kVectors; ++at) {
      const auto even = bits_as<Pairs>(flight.left[at]), odd = bits_as<Pairs>(flight.right[at]);
      emit(first + 2 * at * kLanes, even, odd);
      emit(first + (2 * at + 1) * kLanes, even >> 32, odd >> 32);
    }
  }
}

// The low words of `low` beside the high words of `high`.
inline Pairs joined(Pairs low, Pairs high) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  return bits_as<Pairs>(_mm256_blend_epi32(bits_as<__m256i>(low), bits_as<__m256i>(high), 0xAA));
#else
  return (low & 0xFFFFFFFFU) | (high >> 32 << 32);
#endif
}

// Each of these writes past `count`, into the slack of a Buffer.

inline void draw_words(Stream stream, size_t count, uint32_t* out) {
  each_block(stream, (count + 1) / 2,
             [=](size_t at, Pairs even, Pairs odd) { store(out + 2 * at, joined(even, odd << 32)); });
}

// Integers below `bound`, each from one word.
inline void draw_narrow(Stream stream, size_t count, uint32_t bound, uint32_t* out) {
  const Pairs bounds = all<uint64_t>(bound);
  each_block(stream, (count + 1) / 2, [=](size_t at, Pairs even, Pairs odd) {
    store(out + 2 * at, joined(multiply_low(even, bounds) >> 32, multiply_low(odd, bounds)));
  });
}

// Integers below `bound`, each from both words of a block.
inline void draw_wide(Stream stream, size_t count, uint32_t bound, uint32_t* out) {
  const Pairs bounds = all<uint64_t>(bound);
  each_block(stream, count, [=](size_t at, Pairs high, Pairs low) {
    const Pairs scaled = multiply_low(high, bounds) + (multiply_low(low, bounds) >> 32);
    store(out + at, __builtin_convertvector(scaled >> 32, HalfInts));
  });
}

// Minus the float32 logarithm of the words' uniforms. The polynomial is that of Moshier's Cephes,
// and the order of its roundings gives the values that XLA gives on a CPU.
inline Floats to_exponential(Words words) {
  const auto real = [](Words part) { return __builtin_convertvector(bits_as<Ints>(part), Floats); };
  const Floats cell = multiply_add(real(words >> 16), all(65536.0F), real(words & 0xFFFFU));
  const Floats uniform = lesser(multiply_add(cell, all(0x1p-32F), all(0x1p-33F)), all(1 - 0x1p-24F));
  // uniform = 2^exponent (1 + x), with 1 + x from 1/sqrt(2) to sqrt(2).
  const Words shifted = bits_as<Words>(uniform) - 0x3F3504F3U;
  const Floats exponent = __builtin_convertvector(bits_as<Ints>(shifted) >> 23, Floats);
  const Floats x = bits_as<Floats>((shifted & 0x7FFFFFU) + 0x3F3504F3U) - 1;
  const Floats square = x * x, cube = square * x;
  const auto quadratic = [x](float a, float b, float c) {
    return multiply_add(multiply_add(x, all(a), all(b)), x, all(c));
  };
  Floats tail = quadratic(7.0376836292e-2F, -1.1514610310e-1F, 1.1676998740e-1F);
  tail = multiply_add(tail, cube, quadratic(-1.2420140846e-1F, 1.4249322787e-1F, -1.6668057665e-1F));
  tail = multiply_add(tail, cube, quadratic(2.0000714765e-1F, -2.4999993993e-1F, 3.3333331174e-1F));
  tail = multiply_add(tail, cube, exponent * -2.12194440e-4F);
  return -multiply_add(exponent, all(0.693359375F), multiply_add(square, all(-0.5F), x) + tail);
}

}  // namespace JAXBOOT_VARIANT
