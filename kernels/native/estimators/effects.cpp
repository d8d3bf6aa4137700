// Least squares with absorbed effects, and from sums by cluster: see estimators/effects.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// Writes `p` coefficients from the products of `q` dummies, the design and the response, which it
// overwrites. `unit` is the mean weight. NaN if the design is singular beside the dummies.
void solve_products(double* gram, size_t q, size_t p, double unit, double epsilon, Scratch& scratch,
                    double* out) {
  const size_t k = q + p + 1;
  for (size_t at = 0; at < q; ++at) {
    const double* row = gram + at * k;
    if (!(row[at] > std::sqrt(epsilon) * unit)) continue;
    for (size_t j = at + 1; j < k; ++j)
      add_multiple(-row[j] / row[at], row + j, k - j, gram + j * k + j);
  }
  double* own = gram + q * k + q;
  for (size_t i = 0; i < p; ++i) {
    for (size_t j = 0; j < i; ++j) own[i * k + j] = own[j * k + i];
  }
  double *inverse = scratch.reals(p * p + p), *score = inverse + p * p, growth = 0;
  invert(own, p, k, epsilon, score, inverse);
  for (size_t j = 0; j < p; ++j) growth += unit * inverse[j * p + j];
  std::fill_n(out, p, growth * growth * growth * epsilon * epsilon < 1 ? 0 : kNaN);
  for (int pass = 0; pass < 2; ++pass) {
    for (size_t j = 0; j < p; ++j) score[j] = own[j * k + p] - inner_product(own + j * k, out, p);
    for (size_t j = 0; j < p; ++j) out[j] += inner_product(inverse + j * p, score, p);
  }
}

// `sums` has a row for each pair of columns in the upper triangle, and last the clusters' shares.
class FitsOfSums : public Estimator {
 public:
  FitsOfSums(const Input<double, 2>& sums, size_t n_dummies, size_t p, double epsilon)
      : Estimator(sums.shape(1), checked_rows(p)), sums_(sums), q_(n_dummies), epsilon_(epsilon) {
    const size_t k = q_ + p + 1;
    require(q_ < kMostRows && sums_.rows() == k * (k + 1) / 2 + 1, "The sums are of another size.");
  }

  void values(BatchDraws& draws, double* out) const override {
    // Several replicates share each reading of the sums.
    const size_t k = q_ + width + 1, group = n <= 1U << 17 ? 16 : 4;
    Table weights(std::min(group, draws.count), n), totals(weights.rows(), sums_.rows());
    Numbers gram(k * k);
    Scratch scratch;
    for (size_t first = 0; first < draws.count; first += group) {
      const size_t size = std::min(group, draws.count - first);
      for (size_t at = 0; at < size; ++at) draws.weights_into(first + at, weights[at]);
      each_product({weights[0], size, n}, view_of(sums_), false,
                   [&](size_t at, size_t pair, double sum) { totals[at][pair] = sum; });
      for (size_t at = 0; at < size; ++at, out += width) {
        const double* total = totals[at];
        for (size_t j = 0; j < k; total += k - j, ++j) std::copy_n(total, k - j, &gram[j * k + j]);
        solve_products(gram.data(), q_, width, *total, epsilon_, scratch, out);
      }
      draws.check_interrupt(size * sums_.rows() * (n + k));
    }
  }

 private:
  Table sums_;
  size_t q_;
  double epsilon_;
};

// `rows` holds the whitened design and last the residuals. `codes` has each factor's in turn.
class AbsorbedFits : public Estimator {
 public:
  AbsorbedFits(const Input<double, 2>& rows, const Codes& codes, size_t n_first, size_t n_others,
               double epsilon, double tolerance, size_t most_steps)
      : Estimator(rows.shape(1), checked_rows(rows.shape(0) - 1)),
        rows_(rows),
        codes_(indices(codes, checked_rows(std::max(n_first, n_others)))),
        n_factors_(codes_.size() / n),
        n_first_(n_first),
        n_others_(n_others),
        epsilon_(epsilon),
        tolerance_(tolerance),
        most_steps_(most_steps) {
    require(n_factors_ > 0 && codes_.size() == n_factors_ * n, "Each row needs its codes.");
    for (size_t at = 0; at < codes_.size(); ++at) {
      require(codes_[at] < (at < n ? n_first : n_others), "An index is out of range.");
    }
  }

  void values(BatchDraws& draws, double* out) const override {
    const size_t k = width + 1;
    Resample r(*this);
    Buffer<double> columns(k * padded(n)), weighted(k * padded(n));
    Numbers gram(k * k);
    Scratch scratch;
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      take(draws.weights(at), r);
      bool converged = true;
      for (size_t j = 0; j < k; ++j) {
        double* column = columns.data() + j * padded(r.count);
        gather(rows_[j], r, column);
        converged = converged && absorb(r, column, draws.check_interrupt);
      }
      weighted_products({columns.data(), k, r.count}, r.weights.data(), weighted.data(),
                        gram.data());
      const double unit = sum(r.weights.data(), r.count) / static_cast<double>(n);
      solve_products(gram.data(), 0, width, converged ? unit : kNaN, epsilon_, scratch, out);
      draws.check_interrupt(k * k * n);
    }
  }

 private:
  // The `count` rows that have weight, one over the weight of each level, and working space.
  struct Resample {
    explicit Resample(const AbsorbedFits& of)
        : chosen(of.n),
          codes(of.codes_.size()),
          weights(padded(of.n)),
          moved(padded(of.n)),
          first_scales(of.n_first_),
          means(of.n_first_),
          scales(of.n_others_),
          gradient(of.n_others_),
          direction(of.n_others_) {}

    Buffer<uint32_t> chosen, codes;
    Buffer<double> weights, moved;
    Numbers first_scales, means, scales, gradient, direction;
    size_t count = 0;
  };

  static void gather(const double* from, const Resample& r, double* to) {
    for (size_t at = 0; at < r.count; ++at) to[at] = from[r.chosen[at]];
    std::fill(to + r.count, to + padded(r.count), 0.0);
  }

  // Sums `value(at)` by the levels of the factors from `first` to `end`.
  template <class Value>
  void by_level(const Resample& r, size_t first, size_t end, Value value, Numbers& sums) const {
    std::fill(sums.begin(), sums.end(), 0.0);
    for (size_t factor = first; factor < end; ++factor) {
      const uint32_t* codes = r.codes.data() + factor * n;
      for (size_t at = 0; at < r.count; ++at) sums[codes[at]] += value(at);
    }
  }

  void take(const double* weights, Resample& r) const {
    r.count = select_weighted(weights, n, r.chosen.data());
    gather(weights, r, r.weights.data());
    for (size_t first = 0; first < codes_.size(); first += n) {
      for (size_t at = 0; at < r.count; ++at) r.codes[first + at] = codes_[first + r.chosen[at]];
    }
    const auto weight = [&](size_t at) { return r.weights[at]; };
    by_level(r, 0, 1, weight, r.first_scales);
    by_level(r, 1, n_factors_, weight, r.scales);
    for (double& mass : r.first_scales) mass = mass > 0 ? 1 / mass : 0;
    for (double& mass : r.scales) mass = mass > 0 ? 1 / mass : 0;
  }

  void centre(Resample& r, double* column) const {
    by_level(r, 0, 1, [&](size_t at) { return r.weights[at] * column[at]; }, r.means);
    for (size_t level = 0; level < n_first_; ++level) r.means[level] *= r.first_scales[level];
    for (size_t at = 0; at < r.count; ++at) column[at] -= r.means[r.codes[at]];
  }

  static double squares(const Resample& r, const double* column) {
    Reals total{};
    for (size_t at = 0; at < r.count; at += kLanes) {
      total += load(r.weights.data() + at) * load(column + at) * load(column + at);
    }
    return sum_of(total);
  }

  // Conjugate gradients on the later factors, with the first taken out of every step.
  bool absorb(Resample& r, double* column, InterruptCheck& check_interrupt) const {
    const double limit = tolerance_ * squares(r, column);
    centre(r, column);
    std::fill(r.direction.begin(), r.direction.end(), 0.0);
    double previous = 1;
    for (size_t turn = 0; turn <= most_steps_; ++turn) {
      by_level(r, 1, n_factors_, [&](size_t at) { return r.weights[at] * column[at]; }, r.gradient);
      double size = 0;
      for (size_t at = 0; at < n_others_; ++at)
        size += r.gradient[at] * r.gradient[at] * r.scales[at];
      if (!(size > limit)) return size <= limit;
      for (size_t at = 0; at < n_others_; ++at) {
        r.direction[at] = r.gradient[at] * r.scales[at] + size / previous * r.direction[at];
      }
      double* moved = r.moved.data();
      std::fill_n(moved, padded(r.count), 0.0);
      for (size_t first = n; first < codes_.size(); first += n) {
        for (size_t at = 0; at < r.count; ++at) moved[at] += r.direction[r.codes[first + at]];
      }
      centre(r, moved);
      add_multiple(-size / squares(r, moved), moved, r.count, column);
      previous = size;
      check_interrupt(8 * r.count);
    }
    return false;
  }

  Table rows_;
  std::vector<uint32_t> codes_;
  size_t n_factors_, n_first_, n_others_;
  double epsilon_, tolerance_;
  size_t most_steps_;
};

}  // namespace

void bind_effects(nb::module_& module) {
  module.def("fits_of_sums", make_estimator<FitsOfSums, Input<double, 2>, size_t, size_t, double>);
  module.def("absorbed_fits", make_estimator<AbsorbedFits, Input<double, 2>, Codes, size_t, size_t,
                                             double, double, size_t>);
}

}  // namespace JAXBOOT_VARIANT
