// Threefry-2x32, counted by replicate and position. The layout is that of random/stream.py.
#pragma once

#include "base/functions.hpp"

namespace JAXBOOT_VARIANT {

struct Stream {
  uint64_t key;  // The first word is the low one.
  uint32_t index;

  // `mask` is the hash of a fork's whole path.
  Stream fork(uint64_t mask) const { return {key ^ mask, index}; }
};

template <int kBits, class Word>
Word rotated(Word words) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  if constexpr (kBits % 8 == 0 && sizeof(Word) == kBytes) {
    // One shuffle of bytes, in place of two shifts and an or.
    const Words order = Words{0, 1, 2, 3, 0, 1, 2, 3} * 0x04040404U +
                        (0x03020100U << kBits | 0x03020100U >> (32 - kBits));
    return bits_as<Words>(_mm256_shuffle_epi8(bits_as<__m256i>(words), bits_as<__m256i>(order)));
  }
#endif
  return words << kBits | words >> (32 - kBits);
}

// The counters of some blocks, as words or as vectors of words. The rounds of several are
// interleaved, which hides their latency.
template <class Word, size_t kVectors>
struct ThreefryBlocks {
  std::array<Word, kVectors> left, right;

  [[gnu::always_inline]] void encrypt(uint64_t key) {
    const auto a = static_cast<uint32_t>(key), b = static_cast<uint32_t>(key >> 32);
    const uint32_t c = a ^ b ^ 0x1BD11BDAU;
    rounds<>(a, b);
    rounds<13, 15, 26, 6>(b, c + 1);
    rounds<17, 29, 16, 24>(c, a + 2);
    rounds<13, 15, 26, 6>(a, b + 3);
    rounds<17, 29, 16, 24>(b, c + 4);
    rounds<13, 15, 26, 6>(c, a + 5);
  }

  template <int kBits>
  [[gnu::always_inline]] void mix() {
#pragma GCC unroll 8
    for (size_t at = 0; at < kVectors; ++at) {
      left[at] += right[at];
      right[at] = rotated<kBits>(right[at]) ^ left[at];
    }
  }

  // A round for each rotation, and then a key injection.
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
  Words counters{};
  for (uint32_t lane = 0; lane < 2 * kLanes; ++lane) {
    counters[lane] = lane / 2 + lane % 2 * uint32_t{kLanes};
  }
  size_t first = 0;
  const auto draw = [&](auto blocks) __attribute__((always_inline)) {
    constexpr size_t kVectors = std::tuple_size_v<decltype(blocks.left)>;
#pragma GCC unroll 6
    for (size_t at = 0; at < kVectors; ++at) {
      blocks.left[at] = all(stream.index);
      blocks.right[at] = counters;
      counters += uint32_t{2 * kLanes};
    }
    blocks.encrypt(stream.key);
#pragma GCC unroll 6
    for (size_t at = 0; at < kVectors; ++at, first += 2 * kLanes) {
      const auto even = bits_as<Pairs>(blocks.left[at]), odd = bits_as<Pairs>(blocks.right[at]);
      emit(first, even, odd);
      emit(first + kLanes, even >> 32, odd >> 32);
    }
  };
  while (first + 4 * kLanes < count) {
    // Two vectors alone take nearly as long as four, so with 32 registers they join the last four.
    if (kBytes == 64 && round_up(count - first, 4 * kLanes) == 12 * kLanes) {
      return draw(ThreefryBlocks<Words, 6>{});
    }
    draw(ThreefryBlocks<Words, 4>{});
  }
  if (first < count) draw(ThreefryBlocks<Words, 2>{});
}

// The two words of one block, in a stream of its own for each turn of a rejection.
inline std::array<uint32_t, 2> attempt(Stream stream, uint32_t counter, uint32_t turn) {
  ThreefryBlocks<uint32_t, 1> block{{stream.index}, {counter}};
  block.encrypt(stream.key + (uint64_t{turn} << 32));
  return {block.left[0], block.right[0]};
}

// The midpoint of a word's cell, among 2^32 equal cells of the unit interval.
inline double to_uniform(uint32_t word) { return (word + 0.5) * 0x1p-32; }

// The low words of `low` beside the high words of `high`.
inline Pairs joined(Pairs low, Pairs high) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  return bits_as<Pairs>(_mm256_blend_epi32(bits_as<__m256i>(low), bits_as<__m256i>(high), 0xAA));
#else
  return (low & 0xFFFFFFFFU) | (high >> 32 << 32);
#endif
}

// Each of these writes whole vectors, and so fewer than this many words past `count`.
constexpr size_t kDrawPadding = 8 * kLanes;

inline void draw_words(Stream stream, size_t count, uint32_t* out) {
  each_block(stream, (count + 1) / 2, [=](size_t at, Pairs even, Pairs odd) {
    store(out + 2 * at, joined(even, odd << 32));
  });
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

// The float32 values of words, rounded once.
inline Floats to_floats(Words words) {
  const auto real = [](Words part) { return __builtin_convertvector(bits_as<Ints>(part), Floats); };
  return multiply_add(real(words >> 16), all(65536.0F), real(words & 0xFFFFU));
}

// The float32 midpoints of the words' cells, kept below 1.
inline Floats to_uniform(Words words) {
  const Floats midpoints = multiply_add(to_floats(words), all(0x1p-32F), all(0x1p-33F));
  return bits_as<Floats>(lesser(bits_as<Ints>(midpoints), all(0x3F7FFFFF)));
}

// Minus the float32 logarithm of the uniforms of four vectors of words.
[[gnu::always_inline]] inline std::array<Floats, 4> to_exponential(const uint32_t* words) {
  const auto uniform = [=](size_t at) { return to_uniform(load<Words>(words + at * 2 * kLanes)); };
  const auto logs = logarithms<4>({uniform(0), uniform(1), uniform(2), uniform(3)});
  return {-logs[0], -logs[1], -logs[2], -logs[3]};
}

}  // namespace JAXBOOT_VARIANT
