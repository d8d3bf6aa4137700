// Logistic and Poisson regression by Newton's method: see estimators/glm.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// `rows` holds the whitened design, then the data's linear predictor, and last the response. The
// value is the change along the design.
class Glm : public Estimator {
 public:
  Glm(const Input<double, 2>& rows, bool logistic, double epsilon, int most_steps)
      : Estimator(rows.shape(1), checked_rows(rows.shape(0) - 2)),
        rows_(rows),
        logistic_(logistic),
        epsilon_(epsilon),
        most_steps_(most_steps) {}

  void values(BatchDraws& draws, double* out) const override {
    // Only the rows that a resample has, with their weights last.
    Table kept(width + 3, n);
    Buffer<uint32_t> chosen(n);
    Scratch scratch;
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const double* weights = draws.weights(at);
      const size_t count = select_weighted(weights, n, chosen.data()), stride = padded(count);
      for (size_t j = 0; j < kept.rows(); ++j) {
        const double* from = j < rows_.rows() ? rows_[j] : weights;
        double* to = kept[0] + j * stride;
        for (size_t place = 0; place < count; ++place) to[place] = from[chosen[place]];
        std::fill(to + count, to + stride, 0.0);
      }
      if (!fit(kept[0], count, scratch, out)) std::fill_n(out, width, kNaN);
      draws.check_interrupt(4 * width * width * n);
    }
  }

 private:
  bool fit(double* table, size_t count, Scratch& scratch, double* change) const {
    const size_t p = width, stride = padded(count);
    const RowsView design{table, p, count};
    double* residuals = scratch.reals((p + 2) * stride + 2 * p * p + 3 * p + 1);
    double *working_weights = residuals + stride, *weighted = working_weights + stride;
    double *hessian = weighted + p * stride, *inverse = hessian + p * p;
    double *gradient = inverse + p * p, *step = gradient + p, *row = step + p;
    double* predictor = table + p * stride;
    const auto move = [&](double share) {
      for (size_t j = 0; j < p; ++j) {
        change[j] += share * step[j];
        add_multiple(share * step[j], design[j], count, predictor);
      }
    };
    std::fill_n(change, p, 0.0);
    std::fill_n(step, p, 0.0);
    double slope = 0, size = kInfinity;
    for (int turn = 0; turn < most_steps_; ++turn) {
      evaluate(predictor, stride, residuals, working_weights);
      for (size_t j = 0; j < p; ++j) gradient[j] = dot(design[j], residuals, count);
      if (!(inner_product(step, gradient, p) >= -0.5 * slope)) {
        for (size_t j = 0; j < p; ++j) step[j] /= 2;
        slope /= 2;
        move(-1);
        continue;
      }
      // After a step below 1e-3, the last Hessian serves as well as a new one.
      if (size > 1e-3) {
        weighted_products(design, working_weights, weighted, hessian);
        invert(hessian, p, p, epsilon_, row, inverse);
      }
      for (size_t j = 0; j < p; ++j) step[j] = inner_product(gradient, inverse + j * p, p);
      slope = inner_product(step, gradient, p);
      size = std::sqrt(inner_product(step, step, p));
      if (!std::isfinite(size)) return false;
      move(1);
      if (size < std::cbrt(epsilon_)) return true;
    }
    return false;
  }

  // The weighted residuals and the working weights of IRLS. The response and the resample's weights
  // are the two rows after `predictor`.
  void evaluate(const double* predictor, size_t stride, double* residuals,
                double* working_weights) const {
    for (size_t at = 0; at < stride; at += kLanes) {
      const Reals eta = clamped(load(predictor + at), -600.0, 600.0);
      const Reals y = load(predictor + stride + at), weight = load(predictor + 2 * stride + at);
      const Reals odds = exponential(eta), lower = logistic_ ? 1 / (1 + odds) : all(1.0);
      const Reals mean = odds * lower;
      store(residuals + at, weight * (logistic_ ? y * lower - (1 - y) * mean : y - mean));
      store(working_weights + at, weight * mean * lower);
    }
  }

  Table rows_;
  bool logistic_;
  double epsilon_;
  int most_steps_;
};

}  // namespace

void bind_glm(nb::module_& module) {
  module.def("glm", make_estimator<Glm, Input<double, 2>, bool, double, int>);
}

}  // namespace JAXBOOT_VARIANT
