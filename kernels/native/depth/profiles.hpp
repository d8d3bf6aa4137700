// How much weight lies above each height along a direction: see depth/profiles.py.
#pragma once

#include "depth/turning.hpp"

namespace JAXBOOT_VARIANT {

// A height's bin, with how far through it the height is as the fraction. A NaN is in the first.
template <class V>
V place_of(V heights, size_t bins) {
  const auto count = static_cast<double>(bins);
  const V places = (heights / (1.5 + greater(heights, -heights)) + 1) * (count / 2);
  return lesser(greater(places, V{}), V{} + count * (1 - 0x1p-53));
}

// The bins of `n` rows along a direction.
inline void find_cells(const Table& rows, const double* direction, size_t d, size_t n, size_t bins,
                       int32_t* cells) {
  each_combined(rows, direction, d, 0, n, [=](size_t at, Reals heights) {
    store(cells + at, __builtin_convertvector(place_of(heights, bins), HalfInts));
  });
}

// The mass at or above each of the `bins + 1` edges.
inline void masses_above(const int32_t* cells, const double* masses, size_t n, size_t bins,
                         double* above) {
  std::fill_n(above, bins + 1, 0.0);
  add_by_cell(cells, masses, n, above);
  double running = 0;
  for (size_t edge = bins; edge-- > 0;) above[edge] = running += above[edge];
}

inline size_t checked_bins(size_t bins) {
  require(bins > 0 && bins <= size_t{1} << 20, "The number of bins is out of range.");
  return bins;
}

}  // namespace JAXBOOT_VARIANT
