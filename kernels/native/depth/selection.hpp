// Weighted quantiles by quickselect: see depth/weighted_rows.py.
#pragma once

#include "base/arrays.hpp"

namespace JAXBOOT_VARIANT {

// One thread's working space for rows of up to `most` values.
class Selector {
 public:
  explicit Selector(size_t most)
      : values_(padded(most)),
        weights_(padded(most)),
        near_values_(padded(most)),
        near_weights_(padded(most)) {}

  // The least values that have more than `low` and more than `high` of the weight at or below
  // them. Both rows are read up to the end of their last vector.
  std::array<double, 2> ends(const double* values, const double* weights, size_t n, double total,
                             double low, double high) {
    const auto [first, through] = above(values, weights, n, total, low);
    if (through > high) return {first, first};
    // The weight splits here, so the upper end is nearly always the next value.
    Reals next = all(kInfinity);
    each_vector(values, weights, n, [&, first = first](Reals value, Reals weight) {
      next = ((value > first) & (weight > 0)) != 0 ? lesser(next, value) : next;
    });
    const double second = least_of(next);
    if (second == kInfinity) return {first, first};
    if (split(values, weights, n, second).second > high) return {first, second};
    return {first, above(values, weights, n, total, high).first};
  }

  // The same, in about one pass if they lie within `window`.
  std::array<double, 2> ends_near(const double* values, const double* weights, size_t n,
                                  double total, double low, double high,
                                  std::array<double, 2> window) {
    double *near_values = near_values_.data(), *near_weights = near_weights_.data();
    Reals below{}, within{};
    size_t kept = 0;
    each_vector(values, weights, n, [&](Reals value, Reals weight) {
      below += value < window[0] ? weight : Reals{};
      const Reals own = value < window[0] ? Reals{} : value <= window[1] ? weight : Reals{};
      within += own;
      store_selected(near_weights + kept, own, own > 0);
      kept += store_selected(near_values + kept, value, own > 0);
    });
    const double before = sum_of(below), inside = sum_of(within);
    if (!(before <= low && before + inside > high))
      return ends(values, weights, n, total, low, high);
    return ends(near_values, near_weights, kept, inside, low - before, high - before);
  }

 private:
  static constexpr size_t kFewProbes = 5, kManyProbes = 31;

  // Calls visit(values, weights) for each vector. Lanes past the end have no weight.
  template <class Visit>
  static void each_vector(const double* values, const double* weights, size_t n, Visit visit) {
    size_t at = 0;
    for (; at + kLanes <= n; at += kLanes) visit(load(values + at), load(weights + at));
    if (at == n) return;
    const auto live = lane_numbers() < static_cast<double>(n - at);
    visit(load(values + at), live != 0 ? load(weights + at) : Reals{});
  }

  // The weight below `pivot`, and the weight at or below it.
  static std::pair<double, double> split(const double* values, const double* weights, size_t n,
                                         double pivot) {
    Reals below{}, through{};
    each_vector(values, weights, n, [&](Reals value, Reals weight) {
      below += value < pivot ? weight : Reals{};
      through += value <= pivot ? weight : Reals{};
    });
    return {sum_of(below), sum_of(through)};
  }

  // One of the values, a little nearer to their middle than the quantile at `share`. The side
  // that holds the quantile is then usually the smaller.
  static double pivot_for(const double* values, size_t n, double share) {
    const size_t count = n < 1024 ? std::min(n, kFewProbes) : kManyProbes;
    std::array<double, kManyProbes> probes{};
    for (size_t at = 0; at < count; ++at) probes[at] = values[(2 * at + 1) * n / (2 * count)];
    const double aim = share > 0 && share < 1 ? 0.1 + 0.8 * share : 0.5;
    const auto rank = static_cast<size_t>(aim * static_cast<double>(count));
    for (size_t at = 0; at < count; ++at) {
      size_t lower = 0, equal = 0;
      for (size_t other = 0; other < count; ++other) {
        lower += probes[other] < probes[at] ? 1 : 0;
        equal += probes[other] == probes[at] ? 1 : 0;
      }
      if (lower <= rank && rank < lower + equal) return probes[at];
    }
    return probes[0];
  }

  // The least value with more than `target` at or below it, and that weight.
  std::pair<double, double> above(const double* values, const double* weights, size_t n,
                                  double total, double target) {
    double before = 0;
    while (true) {
      const double pivot = pivot_for(values, n, (target - before) / total);
      const auto [below, through] = split(values, weights, n, pivot);
      const bool downwards = before + below > target;
      if (!downwards && before + through > target) return {pivot, before + through};
      size_t kept = 0;
      double *to_values = values_.data(), *to_weights = weights_.data();
      each_vector(values, weights, n, [&](Reals value, Reals weight) {
        const auto keep = (downwards ? value < pivot : value > pivot) & (weight > 0);
        store_selected(to_weights + kept, weight, keep);
        kept += store_selected(to_values + kept, value, keep);
      });
      // Only rounding, a NaN or a lack of any weight can leave nothing.
      if (kept == 0) return {pivot, kInfinity};
      total = downwards ? below : total - through;
      before += downwards ? 0 : through;
      values = to_values;
      weights = to_weights;
      n = kept;
    }
  }

  Buffer<double> values_, weights_, near_values_, near_weights_;
};

}  // namespace JAXBOOT_VARIANT
