// The mean log-density of the log-concave fit to residuals: see estimators/logconcave.py.
#include "base/arrays.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// The integrals over [0, 1] of exp(a + (b - a) t) times 1, t and t^2.
std::array<double, 3> moments(double a, double b) {
  const double slope = b - a, left = std::exp(a);
  if (std::abs(slope) > 0.1) {
    const double right = std::exp(b), zeroth = (right - left) / slope;
    const double first = (right - zeroth) / slope;
    return {zeroth, first, (right - 2 * first) / slope};
  }
  std::array<double, 3> sums{};
  double term = left;
#pragma GCC unroll 10
  for (int k = 0; k < 10; ++k) {
    for (int j = 0; j < 3; ++j) sums[j] += term * (1.0 / (k + j + 1));
    term *= slope * (1.0 / (k + 1));
  }
  return sums;
}

// The log-concave maximum likelihood estimate, by an active set method: the log-density is linear
// between knots, which are added where they gain most and dropped where it would turn convex.
class ActiveSetFit {
 public:
  // `rows` are sorted values, with weights that sum to 1. NaN if all are equal, or on failure.
  double mean_log_density(const std::vector<std::pair<double, double>>& rows) {
    const double range = rows.back().first - rows.front().first;
    if (!(range > 0 && range < kInfinity)) return kNaN;
    x_.clear();
    w_.clear();
    for (const auto& [value, weight] : rows) {
      const double place = (value - rows.front().first) / range;
      if (x_.empty() || place > x_.back() + 1e-14) {
        x_.push_back(place);
        w_.push_back(0);
      }
      w_.back() += weight;
    }
    knots_.assign({{0}, {x_.size() - 1}});
    for (size_t round = 0; round < 100 + 4 * x_.size(); ++round) {
      if (!maximize()) return kNaN;
      if (!add_knot()) return objective(0) + 1 - std::log(range);
    }
    return kNaN;
  }

 private:
  struct Knot {
    size_t row;
    double phi = 0, mass = 0, step = 0, diagonal = 0, off_diagonal = 0;
  };

  double length(size_t piece) const { return x_[knots_[piece + 1].row] - x_[knots_[piece].row]; }

  double objective(double t) const {
    double value = 0;
    for (size_t k = 0; k < knots_.size(); ++k) {
      const double phi = knots_[k].phi + t * knots_[k].step;
      value += knots_[k].mass * phi;
      if (k > 0)
        value -= length(k - 1) * moments(knots_[k - 1].phi + t * knots_[k - 1].step, phi)[0];
    }
    return value;
  }

  // Shares each weight between the knots on either side.
  void share_weights() {
    knots_[0].mass = w_[0];
    for (size_t k = 0; k + 1 < knots_.size(); ++k) {
      double total = 0, moment = 0;
      for (size_t row = knots_[k].row + 1; row <= knots_[k + 1].row; ++row) {
        total += w_[row];
        moment += w_[row] * (x_[row] - x_[knots_[k].row]);
      }
      knots_[k + 1].mass = moment / length(k);
      knots_[k].mass += total - knots_[k + 1].mass;
    }
  }

  // Solves the tridiagonal system for Newton's step, and gives the squared Newton decrement.
  double newton() {
    for (Knot& knot : knots_) knot = {knot.row, knot.phi, knot.mass, knot.mass};
    for (size_t k = 0; k + 1 < knots_.size(); ++k) {
      Knot &a = knots_[k], &b = knots_[k + 1];
      const auto [zeroth, first, second] = moments(a.phi, b.phi);
      a.step -= length(k) * (zeroth - first);
      b.step -= length(k) * first;
      a.diagonal += length(k) * (zeroth - 2 * first + second);
      a.off_diagonal = length(k) * (first - second);
      b.diagonal += length(k) * second - a.off_diagonal * a.off_diagonal / a.diagonal;
      b.step -= a.off_diagonal / a.diagonal * a.step;
    }
    double gain = 0, next = 0;
    for (auto knot = knots_.rbegin(); knot != knots_.rend(); ++knot) {
      gain += knot->step * knot->step / knot->diagonal;
      next = knot->step = (knot->step - knot->off_diagonal * next) / knot->diagonal;
    }
    return gain;
  }

  // Maximizes the likelihood over concave log-densities with these knots or fewer.
  bool maximize() {
    share_weights();
    for (int turn = 0; turn < 1000; ++turn) {
      const double gain = newton();
      if (!(gain >= 0 && gain < kInfinity)) return false;
      double t = 1;
      size_t dropped = 0;
      for (size_t k = 1; k + 1 < knots_.size(); ++k) {
        const auto turning = [&](double Knot::* part) {
          return (knots_[k + 1].*part - knots_[k].*part) / length(k) -
                 (knots_[k].*part - knots_[k - 1].*part) / length(k - 1);
        };
        const double now = lesser(turning(&Knot::phi), 0.0), change = turning(&Knot::step);
        if (now + t * change <= 0) continue;
        t = -now / change;
        dropped = k;
      }
      if (gain > 1e-6) {
        const double before = objective(0) - 1e-14;
        while (t > 0 && !(objective(t) >= before + t * gain / 8)) {
          t /= 2;
          dropped = 0;
        }
      }
      for (Knot& knot : knots_) knot.phi += t * knot.step;
      if (dropped == 0 && gain < 1e-11) return true;
      if (dropped == 0) continue;
      knots_.erase(knots_.begin() + static_cast<ptrdiff_t>(dropped));
      share_weights();
    }
    return false;
  }

  // Adds a knot where a bend gains most: where the fitted distribution function's integral most
  // exceeds the data's. False if there is none.
  bool add_knot() {
    double gap = -w_[0], integral = 0, most = 1e-9, value = 0;
    size_t piece = 0, best = 0;
    for (size_t k = 0; k + 1 < knots_.size(); ++k) {
      const double slope = (knots_[k + 1].phi - knots_[k].phi) / length(k);
      double phi = knots_[k].phi;
      integral = 0;
      for (size_t row = knots_[k].row + 1; row <= knots_[k + 1].row; ++row) {
        const double step = x_[row] - x_[row - 1];
        const auto [zeroth, first, second] = moments(phi, phi + slope * step);
        phi += slope * step;
        integral += step * (gap + step * (zeroth - first));
        gap += step * zeroth - w_[row];
        if (integral <= most * length(k) || row == knots_[k + 1].row) continue;
        most = integral / length(k);
        piece = k;
        best = row;
        value = phi;
      }
    }
    if (best > 0) knots_.insert(knots_.begin() + static_cast<ptrdiff_t>(piece + 1), {best, value});
    return best > 0;
  }

  Numbers x_, w_;
  std::vector<Knot> knots_;
};

// For each row of `residuals`, under the one row of `weights`.
nb::ndarray<nb::numpy, double> logconcave_scores(const Input<double, 2>& residuals,
                                                 const Input<double, 2>& weights) {
  const size_t n = checked_rows(residuals.shape(1));
  require(weights.size() == n, "Each residual needs a weight.");
  require_weights(weights);
  require_within(residuals, 1e300);
  const double total = std::accumulate(weights.data(), weights.data() + n, 0.0);
  require(total > 0, "A weight is bad.");
  return output<double>(residuals.shape(0), 1, [&](double* out) {
    ActiveSetFit fit;
    InterruptCheck check_interrupt;
    std::vector<std::pair<double, double>> rows;
    for (size_t at = 0; at < residuals.shape(0); ++at) {
      rows.clear();
      for (size_t row = 0; row < n; ++row) {
        if (weights(0, row) > 0) rows.emplace_back(residuals(at, row), weights(0, row) / total);
      }
      std::sort(rows.begin(), rows.end(), [](auto a, auto b) { return a.first < b.first; });
      out[at] = fit.mean_log_density(rows);
      check_interrupt(100 * n);
    }
  });
}

}  // namespace

void bind_logconcave(nb::module_& module) { module.def("logconcave_scores", logconcave_scores); }

}  // namespace JAXBOOT_VARIANT
