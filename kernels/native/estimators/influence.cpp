// Sandwich variances and covariances, from influence values: see estimators/influence.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

using Labels = std::optional<Codes>;

// The statistic is the sum of its `terms`, with each component times its factor. The value is the
// variance of each component, or given a `projection`, the covariance of `statistic @ projection`.
class Variances : public Estimator {
 public:
  Variances(std::vector<std::shared_ptr<Estimator>> terms, const Input<double, 2>& factors,
            const std::optional<Input<double, 2>>& projection, const Labels& clusters,
            const Labels& strata)
      : Estimator(terms.empty() || !terms[0] ? 0 : terms[0]->n,
                  projection ? projection->shape(1) * projection->shape(1) : factors.shape(1)),
        terms_(terms.begin(), terms.end()),
        factors_(factors),
        k_(factors_.n()),
        n_units_(n) {
    require(factors_.rows() == terms_.size(), "Each term needs a row of factors.");
    for (const auto& term : terms_) {
      require(term && term->n == n && term->n_influences == k_, "A term has other components.");
    }
    if (projection) projection_.emplace(*projection);
    require(!projection_ || projection_->rows() == k_, "The projection has other components.");
    if (clusters) {
      require(clusters->size() == n, "Each row needs a cluster.");
      clusters_ = indices(*clusters, n);
      n_units_ = *std::max_element(clusters_.begin(), clusters_.end()) + size_t{1};
    }
    if (strata) {
      require(strata->size() == n_units_, "Each unit needs a stratum.");
      strata_ = indices(*strata, n_units_);
      n_strata_ = *std::max_element(strata_.begin(), strata_.end()) + size_t{1};
    }
    const auto is_mean = [](const auto& term) { return term->features() != nullptr; };
    if (!projection && !clusters && !strata && std::all_of(terms_.begin(), terms_.end(), is_mean)) {
      // Each row is read in whole vectors, which run on into the next.
      by_row_ = Buffer<double>(n * k_ + kLanes - 1);
      for (size_t term = 0; term < terms_.size(); ++term) {
        const Table& features = *terms_[term]->features();
        for (size_t at = 0; at < n * k_; ++at) {
          by_row_[at] += factors_[term][at % k_] * features[at % k_][at / k_];
        }
      }
    }
  }

  void values(BatchDraws& draws, double* out) const override {
    if (by_row_.size() > 0 && draws.sampler.length > 0) return of_means(draws, out);
    const size_t r = projection_ ? projection_->n() : k_;
    Table own(k_, n), units(r, n_units_), shares(1, n_units_), weighted(r, n_units_);
    Table mixed(clusters_.empty() ? 0 : r, n);
    Scratch scratch;
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      double* weights = draws.weights(at);
      const double stretch = static_cast<double>(n) / sum(weights, n);
      for (size_t row = 0; row < n; ++row) weights[row] *= stretch;
      combine_terms(weights, scratch, own, clusters_.empty() ? units : mixed);
      if (!clusters_.empty()) {
        for (size_t row = 0; row < n; ++row) shares[0][clusters_[row]] = weights[row];
        for (size_t j = 0; j < r; ++j) sum_by(clusters_, mixed[j], n_units_, units[j]);
        weights = shares[0];
      }
      if (!strata_.empty()) centre(weights, scratch, units);
      if (projection_) weighted_products(view_of(units), weights, weighted[0], out);
      for (size_t j = 0; j < r && !projection_; ++j) {
        weighted_products({units[j], 1, n_units_}, weights, weighted[0], out + j);
      }
      draws.check_interrupt(k_ * n);
    }
  }

 private:
  // A mean needs only the drawn rows. Shifting them by the first avoids cancellation.
  void of_means(BatchDraws& draws, double* out) const {
    const size_t length = draws.sampler.length;
    const auto count = static_cast<double>(length), rows_in_data = static_cast<double>(n);
    for (size_t at = 0; at < draws.count; ++at, out += k_) {
      const uint32_t* rows = draws.rows(at);
      for (size_t j = 0; j < k_; j += kLanes) {
        const auto row = [&](size_t slot) { return load(&by_row_[rows[slot] * k_ + j]); };
        const Reals first = row(0);
        std::array<Reals, 4> sums{}, squares{};
        for (size_t slot = 0; slot < length; slot += 4) {
#pragma GCC unroll 4
          for (size_t part = 0; part < 4; ++part) {
            const Reals deviation = row(slot + part < length ? slot + part : 0) - first;
            sums[part] += deviation;
            squares[part] = multiply_add(deviation, deviation, squares[part]);
          }
        }
        const Reals mean = ((sums[0] + sums[1]) + (sums[2] + sums[3])) / count;
        const Reals square = ((squares[0] + squares[1]) + (squares[2] + squares[3])) / count;
        const Reals variance = greater(square - mean * mean, Reals{}) / rows_in_data;
        for (size_t lane = 0; lane < std::min(kLanes, k_ - j); ++lane)
          out[j + lane] = variance[lane];
      }
      draws.check_interrupt(k_ * length);
    }
  }

  static void sum_by(const std::vector<uint32_t>& codes, const double* values, size_t count,
                     double* out) {
    std::fill_n(out, count, 0.0);
    add_by_cell(codes.data(), values, codes.size(), out);
  }

  void combine_terms(const double* weights, Scratch& scratch, Table& own, Table& out) const {
    for (size_t j = 0; j < out.rows(); ++j) std::fill_n(out[j], n, 0.0);
    for (size_t term = 0; term < terms_.size(); ++term) {
      terms_[term]->influence(weights, scratch, own);
      for (size_t i = 0; i < k_; ++i) {
        const double factor = factors_[term][i];
        if (!projection_) add_multiple(factor, own[i], n, out[i]);
        for (size_t j = 0; projection_ && j < out.rows(); ++j) {
          add_multiple(factor * (*projection_)[i][j], own[i], n, out[j]);
        }
      }
    }
  }

  // Centres the influence values at their weighted mean within each stratum.
  void centre(const double* shares, Scratch& scratch, Table& units) const {
    double *totals = scratch.reals(2 * n_strata_ + n_units_), *means = totals + n_strata_;
    double* slopes = means + n_strata_;
    sum_by(strata_, shares, n_strata_, totals);
    for (size_t j = 0; j < units.rows(); ++j) {
      double* values = units[j];
      for (size_t unit = 0; unit < n_units_; ++unit) slopes[unit] = shares[unit] * values[unit];
      sum_by(strata_, slopes, n_strata_, means);
      for (size_t at = 0; at < n_strata_; ++at) means[at] /= totals[at] > 0 ? totals[at] : 1;
      for (size_t unit = 0; unit < n_units_; ++unit) values[unit] -= means[strata_[unit]];
    }
  }

  std::vector<std::shared_ptr<const Estimator>> terms_;
  Table factors_;
  Buffer<double> by_row_;
  std::optional<Table> projection_;
  std::vector<uint32_t> clusters_, strata_;
  size_t k_, n_units_, n_strata_ = 0;
};

// The influence values of `inner`, an estimator of some `rows` of the `n`, when each of their
// weights is first multiplied by its factor. The other rows have no influence.
class Reweighted : public Estimator {
 public:
  Reweighted(std::shared_ptr<Estimator> inner, const Input<double, 2>& factors, const Codes& rows,
             size_t n_rows)
      : Estimator(n_rows, 0, inner->n_influences),
        inner_(std::move(inner)),
        factors_(factors),
        rows_(indices(rows, n)) {
    require(rows_.size() == inner_->n, "Each row of the inner estimator needs an index.");
    require(factors_.rows() == 1 && factors_.n() == inner_->n, "Each row needs one factor.");
    require_weights(factors);
    std::vector<bool> seen(n);
    for (const uint32_t row : rows_) {
      require(!seen[row], "A row is repeated.");
      seen[row] = true;
    }
  }

  void values(BatchDraws& /*draws*/, double* /*out*/) const override {}

  void influence(const double* weights, Scratch& scratch, Table& out) const override {
    const size_t m = inner_->n;
    const double* factors = factors_[0];
    double* scaled = scratch.reals(m);
    for (size_t at = 0; at < m; ++at) scaled[at] = weights[rows_[at]] * factors[at];
    std::fill(scaled + m, scaled + padded(m), 0.0);
    Table& own = scratch.table(n_influences, m);
    inner_->influence(scaled, scratch.inner(), own);
    for (size_t j = 0; j < n_influences; ++j) {
      std::fill_n(out[j], n, 0.0);
      for (size_t at = 0; at < m; ++at) out[j][rows_[at]] = own[j][at] * factors[at];
    }
  }

 private:
  std::shared_ptr<const Estimator> inner_;
  Table factors_;
  std::vector<uint32_t> rows_;
};

}  // namespace

void bind_influence(nb::module_& module) {
  module.def(
      "reweighted",
      make_estimator<Reweighted, std::shared_ptr<Estimator>, Input<double, 2>, Codes, size_t>,
      nb::arg("inner"), nb::arg("factors"), nb::arg("rows"), nb::arg("n"));
  module.def("variances",
             make_estimator<Variances, std::vector<std::shared_ptr<Estimator>>, Input<double, 2>,
                            std::optional<Input<double, 2>>, Labels, Labels>,
             nb::arg("terms"), nb::arg("factors"), nb::arg("projection").none(),
             nb::arg("clusters").none(), nb::arg("strata").none());
}

}  // namespace JAXBOOT_VARIANT
