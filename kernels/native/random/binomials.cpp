// The twins of the draws in random/binomials.py.
#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {
namespace {

using Counts = Input<double, 1>;

Numbers counts_in(const Counts& array) {
  Numbers copy(array.data(), array.data() + array.size());
  const auto is_count = [](double x) { return x >= 0 && x <= 0x1p53 && x == std::floor(x); };
  require(std::all_of(copy.begin(), copy.end(), is_count), "A count is bad.");
  return copy;
}

// The error of Stirling's approximation to log k!, for the k at which its series is inaccurate.
std::array<double, 16> first_stirling_errors() noexcept {
  std::array<double, 16> errors{};
  double log_factorial = 0;
  for (size_t at = 0; at < errors.size(); ++at) {
    const double next = static_cast<double>(at) + 1;
    errors[at] = log_factorial - (next - 0.5) * std::log(next) + next - std::log(2 * M_PI) / 2;
    log_factorial += std::log(next);
  }
  return errors;
}
const std::array<double, 16> kStirlingErrors = first_stirling_errors();

double stirling_error(double k) {
  if (k < kStirlingErrors.size()) return kStirlingErrors[static_cast<size_t>(k)];
  const double square = (k + 1) * (k + 1);
  return (1.0 / 12 - (1.0 / 360 - 1.0 / 1260 / square) / square) / (k + 1);
}

// Binomial draws with success probability `kept / whole`: by inversion for a mean below 10, and
// otherwise by Hormann's (1993) transformed rejection. `number` is the block of the stream to use.
class Binomial {
 public:
  Binomial(uint32_t number, double kept, double whole)
      : number_(number),
        flipped_(2 * kept > whole),
        p_(std::min(kept, whole - kept) / std::max(whole, 1.0)),
        log_failure_(std::log1p(-p_)) {
    require(p_ >= 0, "A split keeps more than the whole.");
  }

  double operator()(Stream stream, double n) const {
    const double rarer = n * p_ == 0   ? 0
                         : n * p_ < 10 ? by_inversion(stream, n)
                                       : by_rejection(stream, n);
    return flipped_ ? n - rarer : rarer;
  }

 private:
  double by_inversion(Stream stream, double n) const {
    const auto [high, low] = attempt(stream, number_, 0);
    double k = 0, rest = (high + to_uniform(low)) * 0x1p-32, mass = std::exp(n * log_failure_);
    while (rest > mass && k < std::min(n, 100.0)) {
      rest -= mass;
      mass *= p_ / (1 - p_) * (n - k) / (k + 1);
      k += 1;
    }
    return k;
  }

  double by_rejection(Stream stream, double n) const {
    const double spread = std::sqrt(n * p_ * (1 - p_)), b = 1.15 + 2.53 * spread;
    const double a = -0.0873 + 0.0248 * b + 0.01 * p_;
    for (uint32_t turn = 0;; ++turn) {
      const auto [first, second] = attempt(stream, number_, turn);
      const double u = to_uniform(first) - 0.5, v = to_uniform(second), edge = 0.5 - std::abs(u);
      const double k = std::floor((2 * a / edge + b) * u + (n * p_ + 0.5));
      if (k < 0 || k > n) continue;
      if (edge >= 0.07 && v <= 0.92 - 4.2 / b) return k;
      const double mode = std::floor((n + 1) * p_), height = (2.83 + 5.1 / b) * spread;
      const double log_ratio = (mode + 0.5) * std::log1p((mode - k) / (k + 1)) +
                               (n - mode + 0.5) * std::log1p((k - mode) / (n - k + 1)) +
                               (k - mode) * std::log(p_ / (1 - p_) * (n - k + 1) / (k + 1)) +
                               (stirling_error(mode) + stirling_error(n - mode)) -
                               (stirling_error(k) + stirling_error(n - k));
      if (std::log(v * height / (a / (edge * edge) + b)) <= log_ratio) return k;
    }
  }

  uint32_t number_;
  bool flipped_;
  double p_, log_failure_;
};

// A multinomial draw, as a sequence of conditional binomial draws.
class BinomialSplits : public Sampler {
 public:
  BinomialSplits(uint64_t mask, const Counts& start, const Codes& sources, const Codes& targets,
                 const Input<uint32_t, 1>& numbers, const Counts& kept, const Counts& whole,
                 const Codes& places)
      : Sampler(places.size(), 0, true),
        mask_(mask),
        start_(counts_in(start)),
        sources_(indices(sources, start_.size())),
        targets_(indices(targets, start_.size())),
        places_(indices(places, start_.size())) {
    const Numbers parts = counts_in(kept), wholes = counts_in(whole);
    for (const size_t size : {targets_.size(), numbers.size(), parts.size(), wholes.size()}) {
      require(size == sources_.size(), "Each split needs all its parts.");
    }
    for (size_t at = 0; at < parts.size(); ++at) {
      laws_.emplace_back(numbers.data()[at], parts[at], wholes[at]);
    }
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    double* held = scratch.reals(start_.size());
    std::copy(start_.begin(), start_.end(), held);
    for (size_t at = 0; at < laws_.size(); ++at) {
      const double total = held[sources_[at]], stay = laws_[at](stream.fork(mask_), total);
      held[targets_[at]] = total - stay;
      held[sources_[at]] = stay;
    }
    for (size_t row = 0; row < n; ++row) out[row] = held[places_[row]];
  }

 private:
  uint64_t mask_;
  Numbers start_;
  std::vector<uint32_t> sources_, targets_, places_;
  std::vector<Binomial> laws_;
};

// The rows at given ranks of a multinomial resample, from only the binomial splits on the path from
// the root of the tree to each.
class OrderStatisticRows : public Sampler {
 public:
  OrderStatisticRows(uint64_t mask, const Counts& ends, const Counts& ranks)
      : Sampler(ends.size() - 1, checked_rows(ranks.size()), true),
        mask_(mask),
        ends_(counts_in(ends)),
        ranks_(counts_in(ranks)) {
    require(std::is_sorted(ends_.begin(), ends_.end()), "The running counts must not fall.");
  }

  void rows(Stream stream, Scratch& /*scratch*/, uint32_t* out) const override {
    for (size_t at = 0; at < length; ++at) {
      double total = ends_[n], rank = ranks_[at];
      size_t low = 0;
      for (auto half = static_cast<size_t>(power_of_two(static_cast<double>(n))); half > 0;
           half /= 2) {
        if (low + half >= n) continue;
        const double first = ends_[low], last = ends_[std::min(low + 2 * half, n)];
        const Binomial law(static_cast<uint32_t>(low + half), ends_[low + half] - first,
                           last - first);
        const double stay = law(stream.fork(mask_), total);
        total = rank < stay ? stay : total - stay;
        low += rank < stay ? 0 : half;
        rank -= rank < stay ? 0 : stay;
      }
      out[at] = static_cast<uint32_t>(low);
    }
  }

 private:
  uint64_t mask_;
  Numbers ends_, ranks_;
};

}  // namespace

void bind_binomials(nb::module_& module) {
  module
      .def("splits", make_sampler<BinomialSplits, uint64_t, Counts, Codes, Codes,
                                  Input<uint32_t, 1>, Counts, Counts, Codes>)
      .def("ranks", make_sampler<OrderStatisticRows, uint64_t, Counts, Counts>);
}

}  // namespace JAXBOOT_VARIANT
