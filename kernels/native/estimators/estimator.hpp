// A statistic of one sample, and the products of tables that most of them need.
#pragma once

#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {

// Threads share it, so it changes nothing but an atomic cache. A replicate's value depends on its
// own weights alone.
class Estimator {
 public:
  Estimator(size_t rows, size_t outputs, size_t components = 0)
      : n(checked_rows(rows)), width(outputs), n_influences(components) {}
  virtual ~Estimator() = default;

  // Writes `width` numbers for each replicate.
  virtual void values(BatchDraws& draws, double* out) const = 0;

  // Writes a row for each of `n_influences` components: its derivative in each weight.
  virtual void influence(const double* /*weights*/, Scratch& /*scratch*/, Table& /*out*/) const {}

  // The features whose means are its components, or null if it is not a mean.
  virtual const Table* features() const { return nullptr; }

  // The numbers that code one of a batch's atoms, or 0 if `values` takes no atoms.
  virtual size_t atom_width() const { return 0; }

  const size_t n, width, n_influences;
};

template <class Made, class... Arguments>
std::shared_ptr<Estimator> make_estimator(Arguments... arguments) {
  return std::make_shared<Made>(std::move(arguments)...);
}

// Rows of `n` padded numbers that lie `padded(n)` apart.
struct RowsView {
  const double* first;
  size_t rows, n;

  const double* operator[](size_t row) const { return first + row * padded(n); }
};

inline RowsView view_of(const Table& table) { return {table[0], table.rows(), table.n()}; }

// Calls keep(i, j, a[i] . b[j]) for all pairs, or with `upper` for at least those with i <= j.
// Twelve sums stay in registers, and each is added in the same order wherever it falls.
template <class Keep>
void each_product(RowsView a, RowsView b, bool upper, Keep keep) {
  for (size_t j = 0; j < b.rows; j += 3) {
    for (size_t i = 0; i < a.rows && !(upper && i >= j + 3); i += 4) {
      std::array<const double*, 4> left{};
      std::array<const double*, 3> right{};
      for (size_t at = 0; at < 4; ++at) left[at] = a[std::min(i + at, a.rows - 1)];
      for (size_t at = 0; at < 3; ++at) right[at] = b[std::min(j + at, b.rows - 1)];
      std::array<Reals, 12> sums{};
      for (size_t at = 0; at < a.n; at += kLanes) {
#pragma GCC unroll 12
        for (size_t pair = 0; pair < 12; ++pair) {
          sums[pair] =
              multiply_add(load(left[pair / 3] + at), load(right[pair % 3] + at), sums[pair]);
        }
      }
#pragma GCC unroll 12
      for (size_t pair = 0; pair < 12; ++pair) {
        const size_t row = i + pair / 3, column = j + pair % 3;
        if (row < a.rows && column < b.rows) keep(row, column, sum_of(sums[pair]));
      }
    }
  }
}

// The symmetric matrix of the rows' products under `weights`. `weighted` is room for the rows.
inline void weighted_products(RowsView rows, const double* weights, double* weighted, double* out) {
  const size_t k = rows.rows, stride = padded(rows.n);
  const auto keep = [=](size_t i, size_t j, double product) {
    if (i <= j) out[i * k + j] = out[j * k + i] = product;
  };
  for (size_t i = 0; i < k; ++i) {
    const double* row = rows[i];
    for (size_t at = 0; at < stride; ++at) weighted[i * stride + at] = weights[at] * row[at];
    for (size_t j = i; j < k && k <= 3; ++j)
      keep(i, j, dot(weighted + i * stride, rows[j], rows.n));
  }
  if (k > 3) each_product({weighted, k, rows.n}, rows, true, keep);
}

// Writes the rows that have positive weight, and returns how many there are.
inline size_t select_weighted(const double* weights, size_t n, uint32_t* out) {
  return select(0, n, [=](size_t row) { return weights[row] > 0 ? 1U : 0U; }, out);
}

// The dot product of two short vectors, which need no padding.
inline double inner_product(const double* a, const double* b, size_t d) {
  return std::inner_product(a, a + d, b, 0.0);
}

// out += factor * row
inline void add_multiple(double factor, const double* row, size_t n, double* out) {
  for (size_t at = 0; at < n; ++at) out[at] += factor * row[at];
}

// Writes the inverse of a symmetric matrix whose rows lie `stride` apart, by the sweep operator;
// NaN if it is singular up to `epsilon`. `row` is working space for `p` numbers.
inline void invert(const double* gram, size_t p, size_t stride, double epsilon, double* row,
                   double* table) {
  double unit = 0, trace = 0;
  for (size_t j = 0; j < p; ++j) {
    std::copy_n(gram + j * stride, p, table + j * p);
    unit = std::max(unit, table[j * p + j]);
  }
  for (size_t at = 0; at < p; ++at) {
    std::copy_n(table + at * p, p, row);
    const double pivot = row[at] > 0 ? row[at] : kNaN;
    row[at] = -1;
    for (size_t j = 0; j < p; ++j) table[at * p + j] = table[j * p + at] = 0;
    for (size_t j = 0; j < p; ++j) add_multiple(-row[j] / pivot, row, p, table + j * p);
  }
  // The sweeps leave minus the inverse.
  for (size_t j = 0; j < p; ++j) trace -= table[j * p + j];
  const double growth = unit * trace,
               sign = growth * growth * growth * epsilon * epsilon < 1 ? -1 : kNaN;
  for (size_t at = 0; at < p * p; ++at) table[at] *= sign;
}

}  // namespace JAXBOOT_VARIANT
