// The excess mass of a second mode, as in sets/modes.py, in linear time. It is twice the dip, which
// Hartigan and Hartigan (1985) find by closing in on the modal interval between two hulls.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// The points are (values[i], i), and the values rise.
class Dip {
 public:
  explicit Dip(size_t n) : values(n), n_(static_cast<int32_t>(n)), before_(n), after_(n) {}

  // The statistic in rows, and the slope of the hull where it is reached.
  std::pair<double, double> measure() {
    link_hull(before_.data(), 0, 1);
    link_hull(after_.data(), n_ - 1, -1);
    best_ = {1, (n_ - 1) / (values[n_ - 1] - values[0])};
    for (int32_t low = 0, high = n_ - 1; low < high;) {
      lower_.assign(1, high);
      while (lower_.back() > low) lower_.push_back(before_[lower_.back()]);
      std::reverse(lower_.begin(), lower_.end());
      upper_.assign(1, low);
      while (upper_.back() < high) upper_.push_back(after_[upper_.back()]);
      // The hulls are furthest apart at a vertex of one.
      double widest = 0;
      int32_t first = low, last = high;
      for (size_t i = 1, j = 1; i + 1 < lower_.size() || j + 1 < upper_.size();) {
        const bool on_upper = j + 1 < upper_.size() && upper_[j] < lower_[i];
        const double gap = on_upper ? above_chord(lower_[i - 1], lower_[i], upper_[j])
                                    : -above_chord(upper_[j - 1], upper_[j], lower_[i]);
        if (gap > widest) {
          widest = gap;
          first = on_upper ? lower_[i - 1] : lower_[i];
          last = upper_[j];
        }
        ++(on_upper ? j : i);
      }
      if (widest + 1 <= best_.first) break;
      for (size_t i = 1; i < lower_.size() && lower_[i] <= first; ++i) {
        raise_dip(lower_[i - 1], lower_[i], 1);
      }
      for (size_t j = upper_.size() - 1; j > 0 && upper_[j - 1] >= last; --j) {
        raise_dip(upper_[j - 1], upper_[j], -1);
      }
      if (first == low && last == high) break;
      low = first;
      high = last;
    }
    return best_;
  }

  Buffer<double> values;

 private:
  // Each point's neighbour on the hull of the points up to it, from `start`.
  void link_hull(int32_t* links, int32_t start, int32_t step) const {
    const double* x = values.data();
    links[start] = start;
    for (int32_t at = start + step; at >= 0 && at < n_; at += step) {
      int32_t near = at - step;
      for (; near != start; near = links[near]) {
        const int32_t far = links[near];
        if ((x[at] - x[near]) * (near - far) < (x[near] - x[far]) * (at - near)) break;
      }
      links[at] = near;
    }
  }

  double above_chord(int32_t a, int32_t b, int32_t at) const {
    return (at - a) - (values[at] - values[a]) * ((b - a) / (values[b] - values[a]));
  }

  // How far the points between two vertices depart from their chord.
  void raise_dip(int32_t a, int32_t b, double sign) {
    const double slope = (b - a) / (values[b] - values[a]);
    double most = 0;
    for (int32_t at = a + 1; at < b && slope < kInfinity; ++at) {
      most = greater(most, sign * ((at - a) - (values[at] - values[a]) * slope));
    }
    if (most + 1 > best_.first) best_ = {most + 1, slope};
  }

  int32_t n_;
  Buffer<int32_t> before_, after_;
  std::vector<int32_t> lower_, upper_;
  std::pair<double, double> best_;
};

Numbers rising(const Input<double, 1>& given) {
  Numbers values(given.data(), given.data() + checked_rows(given.size()));
  const auto falls = [](double a, double b) { return !(a <= b && b - a < 1e150); };
  require(
      values.size() > 1 && std::adjacent_find(values.begin(), values.end(), falls) == values.end(),
      "The values must rise.");
  return values;
}

// The excess mass of samples from the null law with these evenly spaced quantiles. The weights are
// n + 1 exponentials, whose running sums give uniform order statistics.
class NullExcess : public Estimator {
 public:
  explicit NullExcess(const Input<double, 1>& quantiles)
      : Estimator(quantiles.size() + 1, 1), quantiles_(rising(quantiles)) {}

  void values(BatchDraws& draws, double* out) const override {
    const size_t count = n - 1;
    Dip dip(count);
    for (size_t at = 0; at < draws.count; ++at) {
      const double* gaps = draws.weights(at);
      const double total = sum(gaps, n), last = static_cast<double>(count - 1);
      require(total > 0, "A weight is bad.");
      double running = 0;
      for (size_t row = 0; row < count; ++row) {
        running += gaps[row];
        const double place = lesser(running * (last / total), last);
        const auto below = static_cast<int64_t>(lesser(place, last - 1));
        const double low = quantiles_[below];
        dip.values[row] =
            low + (place - static_cast<double>(below)) * (quantiles_[below + 1] - low);
      }
      out[at] = dip.measure().first / static_cast<double>(count);
      draws.check_interrupt(16 * count);
    }
  }

 private:
  Numbers quantiles_;
};

// The excess mass of a second mode, and the density level at which it is reached.
Numbers second_mode(const Input<double, 1>& given) {
  const Numbers values = rising(given);
  const nb::gil_scoped_release unlocked;
  Dip dip(values.size());
  std::copy(values.begin(), values.end(), dip.values.data());
  const auto [rows, slope] = dip.measure();
  const auto n = static_cast<double>(values.size());
  return {rows / n, slope / n};
}

}  // namespace

void bind_modes(nb::module_& module) {
  module.def("second_mode", second_mode);
  module.def("null_excess", make_estimator<NullExcess, Input<double, 1>>);
}

}  // namespace JAXBOOT_VARIANT
