// The twins of draw_summed_gammas in random/binomials.py, and of the draws in random/gamma.py.
#include <utility>

#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {
namespace {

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
    for (size_t first = 0; first < n; first += kLanes) {
      Reals uniforms{};
      for (size_t at = 0; at < kLanes; ++at) uniforms[at] = to_uniform(words[2 * (first + at)]);
      store(out + first, normal_quantiles(uniforms));
    }
    for (size_t row = 0; row < n; ++row) {
      std::optional<double> drawn = propose(shapes_[row], out[row], words[2 * row + 1]);
      for (uint32_t turn = 1; !drawn; ++turn) {
        const auto [left, right] = attempt(stream.fork(mask_), static_cast<uint32_t>(row), turn);
        drawn = propose(shapes_[row], normal_quantiles(all(to_uniform(left)))[0], right);
      }
      out[row] = *drawn;
    }
  }

 private:
  static Reals normal_quantiles(Reals p) {
    return flip_signs(normal_beyond(lesser(p, 1 - p)), p - 0.5);
  }

  // The proposal d (1 + t)^3 for a normal score, if `word` accepts it.
  static std::optional<double> propose(double shape, double score, uint32_t word) {
    const double d = shape - 1.0 / 3, t = score / std::sqrt(9 * d);
    const double square = score * score, v = to_uniform(word);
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

// `GammaSampler.log_ratio`: not weights but their logarithms, from a Chebyshev series in each
// word's score. For a shape below 1, `boost` draws the exponentials that are divided by it.
class LogGammas : public Sampler {
 public:
  LogGammas(uint64_t mask, size_t rows, std::vector<float> series, float max_score,
            std::optional<Shared> boost, double shape)
      : Sampler(rows, 0, false),
        mask_(mask),
        series_(std::move(series)),
        per_score_(1 / max_score),
        boost_(boost.value_or(nullptr)),
        shape_(shape) {
    require(!series_.empty() && shape > 0, "The series needs a term, and a positive shape.");
    require(!boost_ || boost_->n == n, "Each row needs a boost.");
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    uint32_t* words = scratch.words(n);
    draw_words(stream.fork(mask_), n, words);
    for (size_t at = 0; at < padded(n); at += 2 * kLanes) {
      store(words + at, score(load<Words>(words + at)) * per_score_);
    }
    for (size_t at = 0; at < n; at += kStep) {
      // Clenshaw's recurrence, for two vectors in turn.
      const auto points = load<std::array<Floats, 2>>(words + at);
      std::array<Floats, 2> last{}, before{};
      for (size_t term = series_.size(); term-- > 0;) {
        for (size_t part = 0; part < 2; ++part) {
          const Floats factor = term > 0 ? 2 * points[part] : points[part];
          const Floats next = multiply_add(factor, last[part], series_[term] - before[part]);
          before[part] = std::exchange(last[part], next);
        }
      }
      store_as_reals(out + at, last[0]);
      store_as_reals(out + at + 2 * kLanes, last[1]);
    }
    if (!boost_) return;
    double* boosts = scratch.reals(n);
    boost_->weights(stream, scratch.inner(), boosts);
    for (size_t row = 0; row < n; ++row) out[row] -= boosts[row] / shape_;
  }

 private:
  static Floats score(Words words) {
    const Ints upper = bits_as<Ints>(words) >> 31;
    const Floats tail =
        (__builtin_convertvector(bits_as<Ints>(words) ^ upper, Floats) + 0.5F) * 0x1p-32F;
    const Floats gap = (1 - 2 * tail) * (1 - 2 * tail);
    const Floats series = gap * polynomial(std::array{1.0 / 4, 1.0 / 3, 1.0 / 2, 1.0}, gap);
    const Floats root = root_of(gap < 0.02F ? series : -logarithm(4 * tail * (1 - tail)));
    return upper != 0 ? root : -root;
  }

  uint64_t mask_;
  std::vector<float> series_;
  float per_score_;
  std::shared_ptr<const Sampler> boost_;
  double shape_;
};

// The weights whose logarithms `logs` draws. With `strata`, the largest in each stratum is 1.
class Exponentiated : public Sampler {
 public:
  Exponentiated(Shared logs, const Codes& strata, double tiny)
      : Sampler(logs->n, 0, false),
        logs_(std::move(logs)),
        strata_(indices(strata, n)),
        exponentiate_(tiny) {
    require(strata_.empty() || strata_.size() == n, "Each row needs a stratum.");
    for (const size_t stratum : strata_) n_strata_ = std::max(n_strata_, stratum + 1);
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    logs_->weights(stream, scratch.inner(), out);
    double* largest = scratch.reals(n_strata_);
    std::fill_n(largest, n_strata_, -kInfinity);
    for (size_t row = 0; row < strata_.size(); ++row) {
      if (out[row] > largest[strata_[row]]) largest[strata_[row]] = out[row];
    }
    for (size_t row = 0; row < strata_.size(); ++row) out[row] -= largest[strata_[row]];
    exponentiate_(out, n);
  }

 private:
  std::shared_ptr<const Sampler> logs_;
  std::vector<uint32_t> strata_;
  size_t n_strata_ = 0;
  Exponentiate exponentiate_;
};

}  // namespace

void bind_gammas(nb::module_& module) {
  module.def("gammas", make_sampler<Gammas, uint64_t, Input<double, 1>>)
      .def("log_gammas",
           make_sampler<LogGammas, uint64_t, size_t, std::vector<float>, float,
                        std::optional<Shared>, double>,
           nb::arg("mask"), nb::arg("n"), nb::arg("series"), nb::arg("max_score"),
           nb::arg("boost").none(), nb::arg("shape"))
      .def("exponentiated", make_sampler<Exponentiated, Shared, Codes, double>);
}

}  // namespace JAXBOOT_VARIANT
