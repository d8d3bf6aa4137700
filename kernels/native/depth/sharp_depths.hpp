// Planar depth with no allowance for rounding, and the deepest row: see depth/sharp_depths.py.
#pragma once

#include "depth/far_cuts.hpp"

namespace JAXBOOT_VARIANT::sharp_depths {

using far_cuts::Box, far_cuts::BoxList;
// A rounded number, and its rounding error.
using DoubleDouble = std::pair<double, double>;

// Knuth's error-free sum.
inline DoubleDouble two_sum(double one, double other) {
  const double total = one + other, part = total - one;
  return {total, (one - (total - part)) + (other - part)};
}

// The depth of `query`. Rows in its lightest half-plane are no deeper, and stop `waiting`.
inline double depth_of(const BoxList& boxes, Point query, std::vector<bool>& waiting) {
  struct Ray {
    DoubleDouble key;
    double change;  // The upper half-plane turns, losing the upper rows and gaining the lower ones.
    size_t at;
  };
  std::vector<Ray> rays;
  rays.reserve(boxes.size());
  double depth = 0, lead = 0;
  for (size_t at = 0; at < boxes.size(); ++at) {
    const auto [x, x_rest] = two_sum(boxes[at].place[0], -query[0]);
    const auto [y, y_rest] = two_sum(boxes[at].place[1], -query[1]);
    depth += boxes[at].mass;
    if (x == 0 && y == 0) {
      waiting[at] = false;
      continue;
    }
    DoubleDouble key{-kInfinity, 0};
    if (y != 0) {
      const double slope = x / y;
      key = two_sum(-slope, -(std::fma(-slope, y, x) + (x_rest - slope * y_rest)) / y);
      if (!std::isfinite(key.first) || !std::isfinite(key.second)) key = {-slope, 0};
    }
    rays.push_back({key, y < 0 || (y == 0 && x < 0) ? boxes[at].mass : -boxes[at].mass, at});
    lead -= rays.back().change;
  }
  std::sort(rays.begin(), rays.end(), [](auto& a, auto& b) { return a.key < b.key; });
  size_t stop = 0;
  double most = -1;
  bool upper = true;
  for (size_t at = 0; at < rays.size(); ++at) {
    lead += 2 * rays[at].change;
    if (at + 1 < rays.size() && rays[at + 1].key == rays[at].key) continue;
    if (std::abs(lead) > most)
      std::tie(most, stop, upper) = std::tuple{std::abs(lead), at, lead >= 0};
  }
  for (size_t at = 0; at < rays.size(); ++at) {
    if (((rays[at].change > 0) == (at <= stop)) == upper) {
      depth -= std::abs(rays[at].change);
    } else {
      waiting[rays[at].at] = false;
    }
  }
  return depth;
}

// The depth and place of the deepest row. Rows are tried in golden-ratio order, and each rules out
// a share of the rest.
inline std::pair<double, Point> deepest_row(const BoxList& boxes, double tie,
                                            InterruptCheck& check_interrupt) {
  std::vector<bool> waiting(boxes.size(), true);
  std::pair<double, Point> best{};
  for (;;) {
    const Box* chosen = nullptr;
    double earliest = 1;
    for (size_t at = 0; at < boxes.size(); ++at) {
      const double turns = boxes[at].row * 0.6180339887498949, turn = turns - std::floor(turns);
      if (waiting[at] && turn < earliest) std::tie(earliest, chosen) = std::pair{turn, &boxes[at]};
    }
    if (chosen == nullptr) return best;
    check_interrupt(64 * boxes.size());
    const double depth = depth_of(boxes, chosen->place, waiting);
    if (depth > best.first + tie) best = {depth, chosen->place};
  }
}

}  // namespace JAXBOOT_VARIANT::sharp_depths
