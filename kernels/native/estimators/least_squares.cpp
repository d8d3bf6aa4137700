// Weighted least squares on a whitened design: see estimators/least_squares.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// `rows` holds the design and last the response. The value is `back` times the coefficients.
class LeastSquares : public Estimator {
 public:
  LeastSquares(const Input<double, 2>& rows, const Input<double, 2>& back, double epsilon)
      : Estimator(rows.shape(1), back.shape(0), back.shape(0)),
        rows_(rows),
        back_(back),
        p_(back_.rows()),
        epsilon_(epsilon) {
    require(back_.n() == p_ && rows_.rows() == p_ + 1, "The design and its frame do not match.");
  }

  void values(BatchDraws& draws, double* out) const override {
    Scratch scratch;
    for (size_t at = 0; at < draws.count; ++at, out += p_) {
      const Fit found = fit(draws.with_atoms(rows_, at), draws.weights(at), scratch);
      for (size_t j = 0; j < p_; ++j) out[j] = inner_product(back_[j], found.coefficients, p_);
      draws.check_interrupt(p_ * p_ * draws.sampler.n);
    }
  }

  size_t atom_width() const override { return p_ + 1; }

  void influence(const double* weights, Scratch& scratch, Table& out) const override {
    const Fit found = fit(rows_, weights, scratch.inner());
    double* residuals = scratch.reals(n);
    std::copy_n(rows_[p_], n, residuals);
    for (size_t j = 0; j < p_; ++j) add_multiple(-found.coefficients[j], rows_[j], n, residuals);
    for (size_t k = 0; k < p_; ++k) {
      double* slopes = out[k];
      std::fill_n(slopes, n, 0.0);
      for (size_t j = 0; j < p_; ++j) {
        add_multiple(inner_product(back_[k], found.inverse + j * p_, p_), rows_[j], n, slopes);
      }
      for (size_t row = 0; row < n; ++row) slopes[row] *= residuals[row];
    }
  }

 private:
  struct Fit {
    const double *inverse, *coefficients;
  };

  // NaN for a singular design.
  Fit fit(const Table& rows, const double* weights, Scratch& scratch) const {
    const size_t k = p_ + 1;
    double *gram = scratch.reals(2 * k * k + 2 * k), *inverse = gram + k * k;
    double *coefficients = inverse + k * k, *score = coefficients + k;
    weighted_products(view_of(rows), weights, scratch.inner().reals(k * padded(rows.n())), gram);
    invert(gram, p_, k, epsilon_, score, inverse);
    // The second pass is a step of iterative refinement.
    std::fill_n(coefficients, p_, 0.0);
    for (int pass = 0; pass < 2; ++pass) {
      for (size_t j = 0; j < p_; ++j)
        score[j] = gram[j * k + p_] - inner_product(gram + j * k, coefficients, p_);
      for (size_t j = 0; j < p_; ++j) coefficients[j] += inner_product(inverse + j * p_, score, p_);
    }
    return {inverse, coefficients};
  }

  Table rows_, back_;
  size_t p_;
  double epsilon_;
};

}  // namespace

void bind_least_squares(nb::module_& module) {
  module.def("least_squares",
             make_estimator<LeastSquares, Input<double, 2>, Input<double, 2>, double>);
}

}  // namespace JAXBOOT_VARIANT
