// The twin of draw_summed_gammas in random/binomials.py.
#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// By Horner's rule, with the coefficient of the highest power first.
template <size_t kTerms>
double polynomial(const std::array<double, kTerms>& coefficients, double x) {
  double value = 0;
  for (const double coefficient : coefficients) value = value * x + coefficient;
  return value;
}

// The standard normal quantile of a probability at least exp(-32) from 0 and from 1. The rational
// approximations are those of `ndtri` in Moshier's Cephes, which JAX uses too.
double normal_quantile(double p) {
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
  const double tail = std::min(p, 1 - p);
  if (tail > std::exp(-2.0)) {
    const double w = p - 0.5, square = w * w;
    const double ratio = polynomial(kCentreAbove, square) / polynomial(kCentreBelow, square);
    return (w + w * square * ratio) * std::sqrt(2 * M_PI);
  }
  const double z = std::sqrt(-2 * std::log(tail));
  const double ratio = polynomial(kTailAbove, 1 / z) / polynomial(kTailBelow, 1 / z);
  return std::copysign(z - std::log(z) / z - ratio / z, p - 0.5);
}

// A gamma draw for each row, of a shape of at least 1, by Marsaglia and Tsang's (2000) rejection.
class Gammas : public Sampler {
 public:
  Gammas(uint64_t mask, const Input<double, 1>& shapes)
      : Sampler(shapes.size(), 0, false), mask_(mask), shapes_(shapes.data(), shapes.data() + n) {
    for (const double shape : shapes_) require(shape >= 1 && shape < 0x1p900, "A shape is bad.");
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    // Most rows accept their first proposal, so those are drawn together.
    uint32_t* words = scratch.words(2 * n);
    draw_words(stream.fork(mask_), 2 * n, words);
    for (size_t row = 0; row < n; ++row) {
      std::optional<double> drawn = propose(shapes_[row], {words[2 * row], words[2 * row + 1]});
      for (uint32_t turn = 1; !drawn; ++turn) {
        drawn =
            propose(shapes_[row], attempt(stream.fork(mask_), static_cast<uint32_t>(row), turn));
      }
      out[row] = *drawn;
    }
  }

 private:
  // The proposal d (1 + t)^3 from the two words of a block, if it is accepted.
  static std::optional<double> propose(double shape, std::array<uint32_t, 2> words) {
    const double d = shape - 1.0 / 3, score = normal_quantile(to_uniform(words[0]));
    const double t = score / std::sqrt(9 * d), square = score * score, v = to_uniform(words[1]);
    // The paper's squeeze implies the full test, and saves its logarithms 9 times in 10.
    if (v < 1 - 0.0331 * square * square ||
        std::log(v) < square / 2 + d * (3 * std::log1p(t) - t * (3 + t * (3 + t)))) {
      return d * ((1 + t) * (1 + t) * (1 + t));
    }
    return std::nullopt;
  }

  uint64_t mask_;
  Numbers shapes_;
};

}  // namespace

void bind_gammas(nb::module_& module) {
  module.def("gammas", make_sampler<Gammas, uint64_t, Input<double, 1>>);
}

}  // namespace JAXBOOT_VARIANT
