// Quantile regression by the simplex method: see estimators/quantile_regression.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// `rows` holds the whitened design, then the residuals from a fit near the answer, and last those
// with their ties broken. The value is the change along the design.
//
// A change of length R leaves the sign of a residual above R times its row's length. So only a band
// of rows is searched, and the rest add a constant to the gradient (Portnoy and Koenker, 1997). The
// band is widened until the answer lies within its reach.
class QuantileRegression : public Estimator {
 public:
  QuantileRegression(const Input<double, 2>& rows, Numbers tilt, double level, double tolerance,
                     size_t most_steps)
      : Estimator(rows.shape(1), checked_rows(rows.shape(0) - 2)),
        sorted_(width + 2, n),
        pulls_(width, n),
        order_(n),
        reach_(n),
        tilt_(std::move(tilt)),
        level_(level),
        tolerance_(tolerance),
        least_extent_(std::pow(tolerance, 0.57)),
        most_steps_(most_steps) {
    require(tilt_.size() == width, "The tilt and the design do not match.");
    require(level > 0 && level < 1, "The level must lie between 0 and 1.");
    require_within(rows, 0x1p500);
    const auto cell = [&](size_t j, size_t row) { return rows.data()[j * n + row]; };
    Numbers keys(n);
    for (size_t row = 0; row < n; ++row) {
      const double residual = cell(width + 1, row);
      double squares = 0;
      for (size_t j = 0; j < width; ++j) {
        squares += cell(j, row) * cell(j, row);
        pulls_[j][row] = pull(residual < 0 ? -1 : 1) * cell(j, row);
      }
      keys[row] = squares > 0 ? std::abs(residual) / std::sqrt(squares) : kInfinity;
    }
    std::iota(order_.begin(), order_.end(), 0U);
    sort_by(keys.data(), order_.data(), n);
    for (size_t place = 0; place < n; ++place) {
      reach_[place] = keys[order_[place]];
      for (size_t j = 0; j < width + 2; ++j) sorted_[j][place] = cell(j, order_[place]);
    }
    // So many rows lie within the change that a resample makes in all but a few of a hundred cases.
    const auto p = static_cast<double>(width);
    const double usual = std::sqrt(level * (1 - level) * static_cast<double>(n) * p);
    band_ = std::min(n, static_cast<size_t>(2.4 * (std::sqrt(p) + 2) * usual + 4 * p));
  }

  void values(BatchDraws& draws, double* out) const override {
    Search search(width, n);
    Numbers gradient(width);
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const double* weights = draws.weights(at);
      const double unit = sum(weights, n) / static_cast<double>(n);
      for (size_t j = 0; j < width; ++j) gradient[j] = dot(weights, pulls_[j], n) - unit * tilt_[j];
      for (size_t band = band_;; band = std::min(n, 3 * band)) {
        search.gradient = gradient;
        start(weights, band, search);
        const bool found = descend(unit, search, draws.check_interrupt);
        if (found && (band == n || length(search.change.data()) < reach_[band])) {
          through_basis(search, out);
          break;
        }
        if (band == n) {
          std::fill_n(out, width, kNaN);
          break;
        }
      }
    }
  }

 private:
  static constexpr size_t kNoRow = kMostRows;

  // A row that the fit meets after a `step` along an edge, where the slope rises by `mass`.
  struct Crossing {
    double step, mass;
    size_t row;
  };

  // The `count` rows of the band that have weight. `side` is the sign of a residual, or 0 in the
  // basis. Along edge j the fit leaves row `basis[j]`, and stays on the others.
  struct Search {
    Search(size_t p, size_t n)
        : design(p, n),
          weights(padded(n)),
          residuals(padded(n)),
          side(padded(n)),
          rates(padded(n)),
          steps(padded(n)),
          places(n),
          chosen(n),
          crossings(n),
          basis(p),
          edges(p * p),
          change(p),
          row(p) {}

    Table design;
    Buffer<double> weights, residuals, side, rates, steps;
    Buffer<uint32_t> places, chosen;
    std::vector<Crossing> crossings;
    std::vector<size_t> basis;
    Numbers edges, gradient, change, row;
    size_t count = 0;
  };

  double pull(double side) const { return side > 0 ? level_ : side < 0 ? level_ - 1 : 0; }
  double length(const double* x) const { return std::sqrt(inner_product(x, x, width)); }

  void start(const double* weights, size_t band, Search& s) const {
    const auto has_weight = [&](size_t place) { return weights[order_[place]] > 0 ? 1U : 0U; };
    s.count = select(0, band, has_weight, s.places.data());
    for (size_t j = 0; j < width; ++j) {
      for (size_t at = 0; at < s.count; ++at) s.design[j][at] = sorted_[j][s.places[at]];
    }
    for (size_t at = 0; at < s.count; ++at) {
      s.weights[at] = weights[order_[s.places[at]]];
      s.residuals[at] = sorted_[width + 1][s.places[at]];
      s.side[at] = s.residuals[at] < 0 ? -1 : 1;
    }
    std::fill(s.side.data() + s.count, s.side.data() + padded(s.count), 0.0);
    std::fill(s.basis.begin(), s.basis.end(), kNoRow);
    std::fill(s.change.begin(), s.change.end(), 0.0);
    for (size_t at = 0; at < width * width; ++at) s.edges[at] = at % (width + 1) == 0 ? 1 : 0;
  }

  // False if the loss falls without end, as it does where the rows do not span the design.
  bool descend(double unit, Search& s, InterruptCheck& check_interrupt) const {
    for (size_t turn = 0; turn < most_steps_; ++turn) {
      size_t leaving = 0;
      double steepest = kInfinity, slope = 0, sign = 1;
      for (size_t j = turn < width ? turn : 0; j < std::min(turn + 1, width); ++j) {
        const double* edge = &s.edges[j * width];
        const double gain = inner_product(edge, s.gradient.data(), width);
        const double own = s.basis[j] == kNoRow ? 0 : s.weights[s.basis[j]];
        const double up = own * (1 - level_) - gain, down = own * level_ + gain;
        if (const double rate = std::min(up, down) / length(edge); rate < steepest) {
          steepest = rate;
          leaving = j;
          slope = std::min(up, down);
          sign = up < down ? 1 : -1;
        }
      }
      if (!std::isfinite(steepest)) return false;
      if (turn >= width && slope > -tolerance_ * unit) return true;
      const size_t entering = follow(leaving, sign, -slope, s);
      if (entering == kNoRow) return false;
      exchange(leaving, sign, entering, s);
      check_interrupt(s.count * (width + 8));
    }
    return false;
  }

  // Goes along an edge until the slope has risen by `needed`, and returns the row that is met
  // there.
  size_t follow(size_t leaving, double sign, double needed, Search& s) const {
    const double* edge = &s.edges[leaving * width];
    const double least = tolerance_ * length(edge);
    Reals widest{};
    for (size_t at = 0; at < s.count; at += kLanes) {
      Reals rate{};
      for (size_t j = 0; j < width; ++j) rate += sign * edge[j] * load(s.design[j] + at);
      const Reals side = load(&s.side[at]), closing = side * rate;
      const Reals gap = clamped(side * load(&s.residuals[at]), 0, kInfinity);
      widest = magnitude(closing) > widest ? magnitude(closing) : widest;
      store(&s.rates[at], rate);
      store(&s.steps[at], closing > least ? gap / closing : all(kInfinity));
    }
    // Rows that hardly extend along an edge are singular, as far as rounding can tell.
    const double own = s.basis[leaving] == kNoRow ? 0 : 1;
    if (std::max(greatest_of(widest), own) < least_extent_ * length(edge)) return kNoRow;
    size_t count = 0;
    for (size_t at = 0; at < s.count; ++at) {
      s.crossings[count] = {s.steps[at], s.weights[at] * std::abs(s.rates[at]), at};
      count += s.steps[at] < kInfinity ? 1 : 0;
    }
    const size_t met = first_to_reach(s.crossings.data(), count, needed);
    if (met == kNoRow) return met;
    const double step = s.steps[met];
    const auto is_reached = [&](size_t at) { return s.steps[at] <= step ? 1U : 0U; };
    const size_t reached = select(0, s.count, is_reached, s.chosen.data());
    for (size_t at = 0; at < reached; ++at) {
      const size_t row = s.chosen[at];
      if (s.steps[row] < step || row < met) move_to(-s.side[row], row, s);
    }
    add_multiple(-step, s.rates.data(), s.count, s.residuals.data());
    add_multiple(sign * step, edge, width, s.change.data());
    return met;
  }

  // A weighted quickselect: the row at which the masses, in the order of the steps, reach `needed`.
  static size_t first_to_reach(Crossing* all, size_t count, double needed) {
    size_t last = kNoRow;
    for (bool is_sure = false; count > 0 || !is_sure;) {
      if (count == 0) return kNoRow;
      // Rows that come first in the band are met first, and the answer is seldom far along.
      const double pivot = all[count / 8].step;
      double below = 0;
      size_t n_below = 0, kept = 0;
      for (size_t at = 0; at < count; ++at) {
        const size_t is_below = all[at].step < pivot ? 1 : 0;
        below += static_cast<double>(is_below) * all[at].mass;
        n_below += is_below;
      }
      const bool is_among_them = n_below > 0 && below >= needed;
      if (!is_among_them) needed -= below;
      is_sure = is_sure || is_among_them;
      for (size_t at = 0; at < count; ++at) {
        const Crossing one = all[at];
        if (!is_among_them && one.step == pivot) {
          needed -= one.mass;
          last = one.row;
          if (needed <= 0) return last;
        }
        all[kept] = one;
        kept += (is_among_them ? one.step < pivot : one.step > pivot) ? 1 : 0;
      }
      count = kept;
    }
    return last;  // The masses reached it in one order of summing, and just missed in another.
  }

  void move_to(double side, size_t row, Search& s) const {
    const double gained = s.weights[row] * (pull(side) - pull(s.side[row]));
    for (size_t j = 0; j < width; ++j) s.gradient[j] += gained * s.design[j][row];
    s.side[row] = side;
  }

  void exchange(size_t leaving, double sign, size_t entering, Search& s) const {
    if (s.basis[leaving] != kNoRow) move_to(-sign, s.basis[leaving], s);
    move_to(0, entering, s);
    s.basis[leaving] = entering;
    for (size_t j = 0; j < width; ++j) s.row[j] = s.design[j][entering];
    double* own = &s.edges[leaving * width];
    const double pivot = inner_product(own, s.row.data(), width);
    for (size_t j = 0; j < width; ++j) own[j] /= pivot;
    for (size_t j = 0; j < width; ++j) {
      double* edge = &s.edges[j * width];
      if (j != leaving) add_multiple(-inner_product(edge, s.row.data(), width), own, width, edge);
    }
  }

  // The change that passes through the true residuals of the basis, with a pass to refine it.
  void through_basis(Search& s, double* out) const {
    std::fill_n(out, width, 0.0);
    for (int pass = 0; pass < 2; ++pass) {
      for (size_t j = 0; j < width; ++j) {
        s.row[j] = sorted_[width][s.places[s.basis[j]]];
        for (size_t k = 0; k < width; ++k) s.row[j] -= s.design[k][s.basis[j]] * out[k];
      }
      for (size_t j = 0; j < width; ++j) add_multiple(s.row[j], &s.edges[j * width], width, out);
    }
  }

  Table sorted_, pulls_;
  std::vector<uint32_t> order_;
  Numbers reach_, tilt_;
  double level_, tolerance_, least_extent_;
  size_t most_steps_, band_;
};

}  // namespace

void bind_quantile_regression(nb::module_& module) {
  module.def("quantile_regression",
             make_estimator<QuantileRegression, Input<double, 2>, Numbers, double, double, size_t>);
}

}  // namespace JAXBOOT_VARIANT
