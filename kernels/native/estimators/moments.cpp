// Means, and second moments about each resample's own mean: see estimators/moments.py, spreads.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// Gives the mean of each feature, and last the total weight.
class Means : public Estimator {
 public:
  explicit Means(const Input<double, 2>& features)
      : Estimator(features.shape(1), features.shape(0) + 1, checked_rows(features.shape(0))),
        table_(width, n),
        span_(width <= 3 ? width - 1 : 4),
        by_row_(width > 2 && width <= 5 ? n * span_ : 0) {
    std::fill_n(table_[width - 1], n, 1.0);
    for (size_t j = 0; j + 1 < width; ++j) {
      std::copy_n(features.data() + j * n, n, table_[j]);
      for (size_t row = 0; row < by_row_.size() / span_; ++row) {
        by_row_[row * span_ + j] = table_[j][row];
      }
    }
  }

  void values(BatchDraws& draws, double* out) const override {
    if (draws.n_atoms > 0) {
      sums_with_atoms(draws, out);
    } else if (draws.sampler.length == 0 || width > 5) {
      weighted_sums(draws, out);
    } else if (span_ == 1) {
      indexed_sums<1>(draws, table_[0], out);
    } else if (span_ == 2) {
      indexed_sums<2>(draws, by_row_.data(), out);
    } else {
      indexed_sums<4>(draws, by_row_.data(), out);
    }
    for (double* sums = out; sums < out + draws.count * width; sums += width) {
      for (size_t j = 0; j + 1 < width; ++j) sums[j] /= sums[width - 1];
    }
  }

  void influence(const double* weights, Scratch& /*scratch*/, Table& out) const override {
    const double share = 1 / sum(weights, n);
    for (size_t j = 0; j < n_influences; ++j) {
      const double *feature = table_[j], mean = dot(weights, feature, n) / sum(weights, n);
      double* slopes = out[j];
      for (size_t row = 0; row < n; ++row) slopes[row] = (feature[row] - mean) * share;
    }
  }

  const Table* features() const override { return &table_; }
  size_t atom_width() const override { return width - 1; }

 private:
  void sums_with_atoms(BatchDraws& draws, double* out) const {
    Table features(width - 1, n);
    std::copy_n(table_[0], features.rows() * padded(n), features[0]);
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const double* weights = draws.weights(at);
      const Table& joined = draws.with_atoms(features, at);
      for (size_t j = 0; j + 1 < width; ++j) out[j] = dot(weights, joined[j], joined.n());
      out[width - 1] = sum(weights, joined.n());
      draws.check_interrupt(width * joined.n());
    }
  }

  // A row's few features are added as one `Row`, which is quicker than counting the rows first.
  template <size_t kSpan>
  void indexed_sums(BatchDraws& draws, const double* features, double* out) const {
    using Row = std::conditional_t<kSpan == 1, double, typename VectorOf<double, kSpan>::Type>;
    const size_t length = draws.sampler.length;
    // Rows that outgrow the cache are prefetched.
    constexpr size_t kAhead = 64;
    const bool far = n * sizeof(Row) > size_t{1} << 20;
    const auto add = [features](Row& total, size_t row) {
      Row values;
      std::memcpy(&values, features + row * kSpan, sizeof values);
      total += values;
    };
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const uint32_t* rows = draws.rows(at);
      std::array<Row, 8> sums{};
      size_t slot = 0;
      for (; slot + 8 <= length; slot += 8) {
        if (far && slot + 8 + kAhead <= length) {
#pragma GCC unroll 8
          for (size_t part = kAhead; part < kAhead + 8; ++part) {
            __builtin_prefetch(features + rows[slot + part] * kSpan);
          }
        }
#pragma GCC unroll 4
        for (size_t part = 0; part < 8; part += 2) {
          const auto two = load<uint64_t>(rows + slot + part);
          add(sums[part], two & 0xFFFFFFFFU);
          add(sums[part + 1], two >> 32);
        }
      }
      for (; slot < length; ++slot) add(sums[0], rows[slot]);
      const Row total =
          ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
      std::memcpy(out, &total, (width - 1) * sizeof(double));
      out[width - 1] = static_cast<double>(length);
    }
  }

  // Several replicates share each reading of the features.
  void weighted_sums(BatchDraws& draws, double* out) const {
    const size_t group = width > 12 && n <= 1U << 16 ? 16 : 4;
    Table weights(std::min(group, draws.count), n);
    for (size_t first = 0; first < draws.count; first += group) {
      const size_t size = std::min(group, draws.count - first);
      for (size_t at = 0; at < size; ++at) draws.weights_into(first + at, weights[at]);
      const auto keep = [&](size_t at, size_t j, double sum) {
        out[(first + at) * width + j] = sum;
      };
      each_product({weights[0], size, n}, view_of(table_), false, keep);
      draws.check_interrupt(width * n);
    }
  }

  Table table_;
  size_t span_;
  Buffer<double> by_row_;
};

// Gives the weighted sum of each cell's terms: see estimators/sums.py.
class SparseSums : public Estimator {
 public:
  SparseSums(const Codes& rows, const Codes& cells, const Input<double, 2>& values, size_t n_rows,
             size_t n_cells)
      : Estimator(n_rows, checked_rows(n_cells)), starts_(width + 2) {
    require(rows.size() == values.size() && cells.size() == values.size(),
            "Each term needs a row, a cell and a value.");
    const std::vector<uint32_t> sources = indices(rows, n), targets = indices(cells, width);
    // A counting sort by cell. Each start moves on as its cell fills, and so ends as the next one.
    for (const uint32_t cell : targets) ++starts_[cell + 2];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    rows_.resize(sources.size());
    values_.resize(sources.size());
    for (size_t term = 0; term < sources.size(); ++term) {
      const size_t place = starts_[targets[term] + 1]++;
      rows_[place] = sources[term];
      values_[place] = values.data()[term];
    }
  }

  void values(BatchDraws& draws, double* out) const override {
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const double* weights = draws.weights(at);
      const auto term = [&](size_t place) { return weights[rows_[place]] * values_[place]; };
      for (size_t cell = 0; cell < width; ++cell) {
        std::array<double, 4> sums{};
        size_t place = starts_[cell];
        for (; place + 4 <= starts_[cell + 1]; place += 4) {
#pragma GCC unroll 4
          for (size_t part = 0; part < 4; ++part) sums[part] += term(place + part);
        }
        for (; place < starts_[cell + 1]; ++place) sums[0] += term(place);
        out[cell] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
      }
      draws.check_interrupt(rows_.size() + width);
    }
  }

 private:
  std::vector<size_t> starts_;
  std::vector<uint32_t> rows_;
  std::vector<double> values_;
};

// Gives the variances, or with `cross` the covariances, and last the total weight. Its influence
// values are those of the same, or if `rooted`, of standard deviations or correlations.
class Spreads : public Estimator {
 public:
  Spreads(const Input<double, 2>& columns, bool cross, bool rooted, double epsilon)
      : Estimator(columns.shape(1), n_moments(columns, cross) + 1, n_moments(columns, cross)),
        columns_(columns),
        d_(columns_.rows()),
        cross_(cross),
        rooted_(rooted),
        flat_(std::sqrt(epsilon)) {}

  void values(BatchDraws& draws, double* out) const override {
    Scratch scratch;
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      moments(draws.with_atoms(columns_, at), draws.weights(at), scratch, out);
      draws.check_interrupt(width * draws.sampler.n);
    }
  }

  size_t atom_width() const override { return d_; }

  void influence(const double* weights, Scratch& scratch, Table& out) const override {
    double* found = scratch.reals(width);
    const RowsView deviations = moments(columns_, weights, scratch.inner(), found);
    const double share = 1 / found[width - 1];
    for (size_t at = 0; at < n_influences; ++at) {
      const size_t i = cross_ ? at / d_ : at, j = cross_ ? at % d_ : at;
      const double first = found[cross_ ? i * d_ + i : i], second = found[cross_ ? j * d_ + j : j];
      // Each is a quadratic form in two deviations.
      double mixed = share, constant = share * found[at], own = 0, other = 0;
      if (first == 0 || second == 0 || (rooted_ && cross_ && i == j)) {
        mixed = constant = 0;
      } else if (rooted_ && cross_) {
        mixed = share / (std::sqrt(first) * std::sqrt(second));
        own = mixed * found[at] / (2 * first);
        other = mixed * found[at] / (2 * second);
        constant = 0;
      } else if (rooted_) {
        mixed /= 2 * std::sqrt(first);
        constant /= 2 * std::sqrt(first);
      }
      const double *x = deviations[i], *y = deviations[j];
      double* slopes = out[at];
      for (size_t row = 0; row < n; ++row) {
        slopes[row] = (mixed * y[row] - own * x[row]) * x[row] - other * y[row] * y[row] - constant;
      }
    }
  }

 private:
  static size_t n_moments(const Input<double, 2>& columns, bool cross) {
    return checked_rows(checked_rows(columns.shape(0)) * (cross ? columns.shape(0) : 1));
  }

  // Also gives the deviations from the means.
  RowsView moments(const Table& columns, const double* weights, Scratch& scratch,
                   double* out) const {
    const size_t m = columns.n(), stride = padded(m);
    double *deviations = scratch.reals(2 * d_ * stride + d_),
           *drifts = deviations + 2 * d_ * stride;
    const RowsView view{deviations, d_, m};
    const double total = out[width - 1] = sum(weights, m);
    for (size_t j = 0; j < d_; ++j) {
      const double *column = columns[j], mean = dot(weights, column, m) / total;
      double* own = deviations + j * stride;
      // The corrected two-pass algorithm: the mean deviation is the rounding error of the mean.
      drifts[j] = sum_over(m, [=](size_t at) {
        const Reals deviation = load(column + at) - mean;
        store(own + at, deviation);
        return load(weights + at) * deviation;
      });
      drifts[j] /= total;
      if (!cross_) weighted_products({own, 1, m}, weights, deviations + d_ * stride, out + j);
    }
    if (cross_) weighted_products(view, weights, deviations + d_ * stride, out);
    for (size_t j = 0; j < d_; ++j) {
      const double square = out[cross_ ? j * d_ + j : j] / total;
      if (square - drifts[j] * drifts[j] <= flat_ * square) drifts[j] = kInfinity;
    }
    for (size_t at = 0; at + 1 < width; ++at) {
      const double a = drifts[cross_ ? at / d_ : at], b = drifts[cross_ ? at % d_ : at];
      out[at] = a == kInfinity || b == kInfinity ? 0 : out[at] / total - a * b;
    }
    return view;
  }

  Table columns_;
  size_t d_;
  bool cross_, rooted_;
  double flat_;
};

}  // namespace

void bind_moments(nb::module_& module) {
  module.def("means", make_estimator<Means, Input<double, 2>>)
      .def("sparse_sums",
           make_estimator<SparseSums, Codes, Codes, Input<double, 2>, size_t, size_t>)
      .def("spreads", make_estimator<Spreads, Input<double, 2>, bool, bool, double>);
}

}  // namespace JAXBOOT_VARIANT
