// The exponential, the logarithm and the normal quantile, for whole vectors.
#pragma once

#include <cmath>
#include <type_traits>

#include "base/vectors.hpp"

namespace JAXBOOT_VARIANT {

// exp(x) to a relative error of about 2e-16, wherever that is a normal number.
inline Reals exponential(Reals x) {
  const Reals shifted = multiply_add(x, all(M_LOG2E), all(0x1.8p52)), k = shifted - 0x1.8p52;
  const Reals rest = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33;
  Reals sum{};
  double term = 1 / 6227020800.0;
#pragma GCC unroll 14
  for (int order = 13; order >= 0; --order) {
    sum = multiply_add(sum, rest, all(term));
    term *= order;
  }
  return bits_as<Reals>(bits_as<Pairs>(sum) + (bits_as<Pairs>(shifted) << 52));
}

// The logarithm of positive normal numbers, to about 3e-16, by the series of 2 artanh.
inline Reals logarithm(Reals x) {
  // x is 2^exponent m, with m from 1/sqrt(2) to sqrt(2).
  const auto least = bits_as<uint64_t>(M_SQRT1_2);
  const Pairs shifted = bits_as<Pairs>(x) + (bits_as<uint64_t>(1.0) - least);
  const Reals exponent =
      bits_as<Reals>(shifted >> 52 | bits_as<uint64_t>(0x1p52)) - (0x1p52 + 1023);
  const auto m = bits_as<Reals>((shifted << 12 >> 12) + least);
  const Reals ratio = (m - 1) / (m + 1), square = ratio * ratio;
  Reals sum{};
#pragma GCC unroll 10
  for (int order = 19; order > 0; order -= 2) sum = multiply_add(sum, square, all(2.0 / order));
  return multiply_add(exponent, all(M_LN2), sum * ratio);
}

// The same in float32, a stage of each vector in turn so that none waits for the last. The
// polynomial is that of Moshier's Cephes, and the order of its roundings gives the values that
// JAX 0.10 gives on a CPU.
template <size_t kVectors>
[[gnu::always_inline]] inline std::array<Floats, kVectors> logarithms(
    std::array<Floats, kVectors> x) {
  std::array<Floats, kVectors> exponent{}, cube{}, tail{};
  const auto each = [](auto stage) __attribute__((always_inline)) {
#pragma GCC unroll 4
    for (size_t at = 0; at < kVectors; ++at) stage(at);
  };
  const auto quadratic = [&](size_t at, float a, float b, float c) {
    return multiply_add(multiply_add(x[at], all(a), all(b)), x[at], all(c));
  };
  each([&](size_t at) {
    // The argument is 2^exponent (1 + x), with 1 + x from 1/sqrt(2) to sqrt(2).
    const auto shifted = bits_as<Ints>(bits_as<Words>(x[at]) - 0x3F3504F3);
    exponent[at] = __builtin_convertvector(shifted >> 23, Floats);
    x[at] = bits_as<Floats>((shifted & 0x7FFFFF) + 0x3F3504F3) - 1;
  });
  each([&](size_t at) {
    cube[at] = x[at] * x[at] * x[at];
    tail[at] = quadratic(at, 7.0376836292e-2F, -1.1514610310e-1F, 1.1676998740e-1F);
  });
  const auto next = [&](float a, float b, float c) __attribute__((always_inline)) {
    each([&](size_t at) { tail[at] = multiply_add(tail[at], cube[at], quadratic(at, a, b, c)); });
  };
  next(-1.2420140846e-1F, 1.4249322787e-1F, -1.6668057665e-1F);
  next(2.0000714765e-1F, -2.4999993993e-1F, 3.3333331174e-1F);
  each([&](size_t at) {
    tail[at] = multiply_add(tail[at], cube[at], exponent[at] * -2.12194440e-4F);
    x[at] = multiply_add(x[at] * x[at], all(-0.5F), x[at]);
  });
  each([&](size_t at) { x[at] = multiply_add(exponent[at], all(0.693359375F), x[at] + tail[at]); });
  return x;
}

inline Floats logarithm(Floats x) { return logarithms<1>({x})[0]; }

// The type of a lane of `Reals` or `Floats`.
template <class V>
using Lane = std::decay_t<decltype(V{}[0])>;

// By Horner's rule, with the coefficient of the highest power first.
template <class V, size_t kTerms>
V polynomial(const std::array<double, kTerms>& coefficients, V x) {
  V value = all(static_cast<Lane<V>>(coefficients[0]));
#pragma GCC unroll 8
  for (size_t at = 1; at < kTerms; ++at) {
    value = multiply_add(value, x, all(static_cast<Lane<V>>(coefficients[at])));
  }
  return value;
}

// The point beyond which a standard normal has the probability `tail`, from exp(-32) to a half. The
// rational approximations are those of `ndtri` in Moshier's Cephes, which JAX uses too.
template <class V>
[[gnu::always_inline]] inline V normal_beyond(V tail) {
  constexpr std::array kCentreAbove{-5.99633501014107895267e1, 9.80010754185999661536e1,
                                    -5.66762857469070293439e1, 1.39312609387279679503e1,
                                    -1.23916583867381258016};
  constexpr std::array kCentreBelow{1.0,
                                    1.95448858338141759834,
                                    4.67627912898881538453,
                                    8.63602421390890590575e1,
                                    -2.25462687854119370527e2,
                                    2.00260212380060660359e2,
                                    -8.20372256168333339912e1,
                                    1.59056225126211695515e1,
                                    -1.18331621121330003142};
  constexpr std::array kTailAbove{
      4.05544892305962419923,     3.15251094599893866154e1,   5.71628192246421288162e1,
      4.40805073893200834700e1,   1.46849561928858024014e1,   2.18663306850790267539,
      -1.40256079171354495875e-1, -3.50424626827848203418e-2, -8.57456785154685413611e-4};
  constexpr std::array kTailBelow{1.0,
                                  1.57799883256466749731e1,
                                  4.53907635128879210584e1,
                                  4.13172038254672030440e1,
                                  1.50425385692907503408e1,
                                  2.50464946208309415979,
                                  -1.42182922854787788574e-1,
                                  -3.80806407691578277194e-2,
                                  -9.33259480895457427372e-4};
  const V w = Lane<V>{0.5} - tail, square = w * w;
  const V ratio = polynomial(kCentreAbove, square) / polynomial(kCentreBelow, square);
  const V central = multiply_add(w * square, ratio, w) * static_cast<Lane<V>>(std::sqrt(2 * M_PI));
  const V z = root_of(-2 * logarithm(tail)), inverse = 1 / z;
  const V rest = polynomial(kTailAbove, inverse) / polynomial(kTailBelow, inverse);
  const V outer = z - logarithm(z) * inverse - rest * inverse;
  return tail > static_cast<Lane<V>>(std::exp(-2.0)) ? central : outer;
}

}  // namespace JAXBOOT_VARIANT
