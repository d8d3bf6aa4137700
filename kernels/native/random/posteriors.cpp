// The twins of the weights in random/posteriors.py, and of the draws in random/distributions.py.
#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// Not weights, but what a base's atoms are made of: each draw's sign times the probability beyond
// it, or with `normal` the standard normal draw that has these.
class SignedTails : public Sampler {
 public:
  SignedTails(uint64_t mask, size_t draws, bool normal)
      : Sampler(draws, 0, false), mask_(mask), normal_(normal) {}

  void weights(Stream stream, Scratch& /*scratch*/, double* out) const override {
    const auto real = [](Pairs word) {
      return bits_as<Reals>((word & 0xFFFFFFFFU) | bits_as<uint64_t>(0x1p52)) - 0x1p52;
    };
    each_block(stream.fork(mask_), n, [=, end = n](size_t at, Pairs high, Pairs low) {
      const Reals tail = (real(high >> 1 & 0x7FFFFFFFU) + (real(low) + 0.5) * 0x1p-32) * 0x1p-32;
      if (at < end) store(out + at, flip_signs(tail, bits_as<Reals>(~high << 63)));
    });
    for (size_t at = 0; normal_ && at < n; at += kLanes) {
      store(out + at, flip_signs(normal_beyond(magnitude(load(out + at))), load(out + at)));
    }
  }

 private:
  uint64_t mask_;
  bool normal_;
};

// Lo's weights: those of `rows`, and then a gamma mass that is broken into sticks. `mass` draws the
// logarithm of that mass over `unit`, and `breaks` an exponential for each stick but the last.
class LoWeights : public Sampler {
 public:
  LoWeights(Shared rows, Shared mass, double unit, Shared breaks, double concentration, double tiny)
      : Sampler(rows->n + breaks->n + 1, 0, false),
        rows_(std::move(rows)),
        mass_(std::move(mass)),
        breaks_(std::move(breaks)),
        log_unit_(std::log(unit)),
        concentration_(concentration),
        exponentiate_(tiny) {
    require(mass_->n == 1 && unit > 0 && concentration > 0, "The prior needs one positive mass.");
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    const size_t count = breaks_->n + 1;
    // What is left of the mass before each break, which takes the share 1 - exp(-E /
    // concentration).
    double* left = scratch.reals(count);
    mass_->weights(stream, scratch.inner(), left);
    breaks_->weights(stream, scratch.inner(), out);
    left[0] += log_unit_;
    for (size_t at = 1; at < count; ++at) left[at] = left[at - 1] - out[at - 1] / concentration_;
    exponentiate_(left, count);
    rows_->weights(stream, scratch.inner(), out);
    double* sticks = out + rows_->n;
    for (size_t at = 1; at < count; ++at) sticks[at - 1] = std::max(left[at - 1] - left[at], 0.0);
    sticks[count - 1] = left[count - 1];
  }

 private:
  std::shared_ptr<const Sampler> rows_, mass_, breaks_;
  double log_unit_, concentration_;
  Exponentiate exponentiate_;
};

// The stream of a loop's round: see `in_round`.
Stream in_round(Stream stream, uint32_t round) {
  return stream.fork(uint64_t{round} * 0x9E3779B9U << 32);
}

// `log_gamma_of_shapes`: Marsaglia and Tsang's (2000) rejection, which decides in float32.
class LogGammasOfShapes {
 public:
  LogGammasOfShapes(uint64_t mask, uint64_t accept, Shared boost)
      : n(boost->n), mask_(mask), accept_(accept), boost_(std::move(boost)) {}

  // `shapes` is padded, and so is `out`.
  void draw(Stream stream, const double* shapes, Scratch& scratch, double* out) const {
    // The places that have not yet accepted a step, and for each its centre and its random bits.
    const size_t stride = padded(n);
    uint32_t *places = scratch.words(4 * stride), *centres = places + stride;
    uint32_t *steps = centres + stride, *tests = steps + stride;
    std::fill_n(out, stride, 0.0);
    size_t pending = select(0, n, [=](size_t at) { return shapes[at] > 0 ? 1U : 0U; }, places);
    for (uint32_t round = 0; pending > 0; ++round) {
      for (size_t at = 0; at < pending; ++at) {
        centres[at] = bits_as<uint32_t>(static_cast<float>(shapes[places[at]]) + 2.0F / 3);
      }
      const auto each = [=](auto stage) {
        for (size_t at = 0; at < pending; at += 2 * kLanes) stage(at);
      };
      const Stream current = in_round(stream, round);
      for (size_t first = 0; first < pending; first += kStep) {
        const auto place = load<std::array<Words, 2>>(places + first);
        const Words index = all(stream.index);
        ThreefryBlocks<Words, 2> normal{{index, index}, place};
        ThreefryBlocks<Words, 2> test{{index, index}, {place[0] >> 1, place[1] >> 1}};
        normal.encrypt(current.fork(mask_).key);
        test.encrypt(current.fork(accept_).key);
        for (size_t part = 0, at = first; part < 2; ++part, at += 2 * kLanes) {
          const Words high = normal.left[part];
          const Floats within = (to_floats(normal.right[part]) + 0.5F) * 0x1p-32F;
          store(steps + at,
                bits_as<Words>((to_floats(high >> 1) + within) * 0x1p-32F) | ~high << 31);
          store(tests + at, (place[part] & 1) == 0 ? test.left[part] : test.right[part]);
        }
      }
      each([&](size_t at) {
        const auto tail = load<Words>(steps + at);
        const auto score = bits_as<Words>(normal_beyond(bits_as<Floats>(tail << 1 >> 1)));
        const Floats spread = 3 * root_of(load<Floats>(centres + at));
        store(steps + at, bits_as<Floats>(score ^ tail >> 31 << 31) / spread);
      });
      each([&](size_t at) {
        const Floats exponentials = -logarithm(to_uniform(load<Words>(tests + at)));
        const auto step = load<Floats>(steps + at);
        store(tests + at,
              step > -1 && exponentials > load<Floats>(centres + at) * (3 * cost(step)));
      });
      size_t rejected = 0;
      for (size_t at = 0; at < pending; ++at) {
        out[places[at]] = bits_as<float>(steps[at]);
        places[rejected] = places[at];
        rejected += tests[at] == 0 ? 1 : 0;
      }
      pending = rejected;
    }
    double* boosts = scratch.reals(n);
    boost_->weights(stream, scratch.inner(), boosts);
    for (size_t at = 0; at < stride; at += kLanes) {
      const Reals shape = load(shapes + at), root = 1 + load(out + at);
      const Reals logs =
          logarithm((shape + 2.0 / 3) * root * root * root) - load(boosts + at) / shape;
      store(out + at, shape > 0 ? logs : all(-kInfinity));
    }
  }

  const size_t n;

 private:
  // What log(1 + t) falls short of its first three terms by.
  static Floats cost(Floats t) {
    const Floats square = t * t, sum = 1 + t;
    const Floats series =
        square * square * polynomial(std::array{-1.0 / 7, 1.0 / 6, -1.0 / 5, 1.0 / 4}, t);
    const Floats log1p = logarithm(sum) + (t - (sum - 1)) / sum;
    const Floats direct =
        multiply_add(t, polynomial(std::array{1.0 / 3, -1.0 / 2, 1.0}, t), -log1p);
    return t > -0.1F && t < 0.1F ? series : direct;
  }

  uint64_t mask_, accept_;
  std::shared_ptr<const Sampler> boost_;
};

// Muliere and Secchi's weights, for `rows` and then for an atom for each exponential of `gaps`.
class MuliereSecchiWeights : public Sampler {
 public:
  MuliereSecchiWeights(Shared rows, std::optional<Shared> gaps, LogGammasOfShapes gammas,
                       uint32_t m, float rate, double shape, double tiny)
      : Sampler(gammas.n, 0, false),
        rows_(std::move(rows)),
        gaps_(gaps.value_or(nullptr)),
        gammas_(std::move(gammas)),
        count_(gaps_ ? gaps_->n : 0),
        m_(m),
        rate_(rate),
        shape_(shape),
        exponentiate_(tiny) {
    require(rows_->length > 0 && rows_->n + count_ == n, "Each row and each atom needs a gamma.");
    require(m > 0 && m < 1U << 24, "The number of draws must be exact in float32.");
    require(rate >= 0 && shape > 0 && shape * m < 0x1p100, "The rate or the shape is bad.");
  }

  size_t work() const override { return n + m_; }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    // How often each is drawn. In the stream the atoms come before the rows.
    uint32_t* counts = scratch.words(padded(n));
    std::fill_n(counts, padded(n), 0);
    size_t wanted = m_;
    if (gaps_) gaps_->weights(stream, scratch.inner(), out);
    float place = 0;
    for (size_t atom = 0; atom < count_; ++atom, --wanted) {
      place += std::floor(static_cast<float>(out[atom]) / rate_) + 1;
      if (!(place <= static_cast<float>(m_))) break;
      counts[atom] = 1;
    }
    uint32_t* drawn = scratch.inner().words(rows_->length);
    for (uint32_t round = 0; wanted > 0; ++round) {
      const size_t length = std::min(wanted, rows_->length);
      rows_->rows(in_round(stream, round), scratch.inner().inner(), drawn);
      scatter(
          length, [=](size_t slot) { return drawn[slot]; },
          [of_rows = counts + count_](size_t row, size_t) { ++of_rows[row]; });
      wanted -= length;
    }
    double *shapes = scratch.reals(2 * padded(n)), *logs = shapes + padded(n);
    for (size_t at = 0; at < padded(n); ++at)
      shapes[at] = shape_ * static_cast<int32_t>(counts[at]);
    gammas_.draw(stream, shapes, scratch.inner(), logs);
    Reals largest = all(-kInfinity);
    for (size_t at = 0; at < n; at += kLanes) largest = greater(largest, load(logs + at));
    exponentiate_(logs, n, greatest_of(largest));
    std::rotate_copy(logs, logs + count_, logs + n, out);
  }

 private:
  std::shared_ptr<const Sampler> rows_, gaps_;
  LogGammasOfShapes gammas_;
  size_t count_;
  uint32_t m_;
  float rate_;
  double shape_;
  Exponentiate exponentiate_;
};

}  // namespace

void bind_posteriors(nb::module_& module) {
  nb::class_<LogGammasOfShapes>(module, "LogGammasOfShapes")
      .def(nb::init<uint64_t, uint64_t, Shared>());
  module.def("signed_tails", make_sampler<SignedTails, uint64_t, size_t, bool>)
      .def("lo", make_sampler<LoWeights, Shared, Shared, double, Shared, double, double>)
      .def("muliere_secchi",
           make_sampler<MuliereSecchiWeights, Shared, std::optional<Shared>, LogGammasOfShapes,
                        uint32_t, float, double, double>,
           nb::arg("rows"), nb::arg("gaps").none(), nb::arg("gammas"), nb::arg("m"),
           nb::arg("rate"), nb::arg("shape"), nb::arg("tiny"));
}

}  // namespace JAXBOOT_VARIANT
