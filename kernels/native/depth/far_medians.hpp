// The planar median of rows on several scales: see depth/far_medians.py.
#pragma once

#include "depth/sharp_depths.hpp"

namespace JAXBOOT_VARIANT {

class FarMedian {
 public:
  // The data are the `count` rows in `live`. `spacing` is the relative error of the data.
  FarMedian(const Table& columns, const double* masses, const uint32_t* live, size_t count,
            double tie, double spacing, InterruptCheck& check_interrupt)
      : boxes_(count), tie_(tie), spacing_(spacing), check_interrupt_(check_interrupt) {
    for (size_t j = 0; j < 2; ++j) {
      double top = 0, least = kInfinity;
      for (size_t at = 0; at < count; ++at) {
        const double size = std::abs(columns[j][live[at]]);
        top = greater(top, size);
        least = size > 0 ? lesser(least, size) : least;
      }
      if (top == 0) top = least = 1;
      // A power of two in the middle of each column's range keeps every product finite.
      unit_[j] =
          power_of_two(std::sqrt(top) * greater(std::sqrt(least), std::sqrt(top) * 0x1p-520));
      least_[j] = greater(least / unit_[j], 0x1p-520);
      for (size_t at = 0; at < count; ++at) {
        Box& box = boxes_[at];
        box.place[j] = columns[j][live[at]] / unit_[j];
        box.error[j] = error(box.place[j], j);
        box.mass = masses[box.row = live[at]];
      }
    }
  }

  // The median, which lies between these corners; NaN if the steps run out.
  Point within(Point low, Point high, size_t most_steps) {
    const auto end = [&](double value, size_t j, double side) {
      return value / unit_[j] + side * error(value / unit_[j], j);
    };
    Polygon deeper;
    make_rectangle({end(low[0], 0, -1), end(low[1], 1, -1)},
                   {end(high[0], 0, 1), end(high[1], 1, 1)}, {0, 0}, deeper);
    Polygon as_deep = deeper;
    Point witness{};
    double best = 0;
    bool stuck = false;  // The last cut missed `deeper`, whose centroid was rounded.
    for (size_t step = 0;; ++step) {
      const auto unchecked = [](const Vertex& vertex) { return !vertex.checked; };
      const auto corner = std::find_if(as_deep.begin(), as_deep.end(), unchecked);
      const bool climbing = !deeper.empty();
      if (!climbing && corner == as_deep.end()) break;
      if (step == most_steps) return {kNaN, kNaN};
      check_interrupt_(64 * boxes_.size());
      Point query = climbing ? deeper[0].place : corner->place;
      if (climbing && !stuck) query = far_cuts::centre_of(deeper);
      const auto found = far_cuts::lightest_halfplane(boxes_, query);
      const double depth = found.first;
      const Cut& cut = found.second;
      const bool worse = depth < best - tie_ && (climbing || far_cuts::excess(query, cut) > 0);
      if (!climbing && !worse) corner->checked = true;
      if (climbing && depth > best + tie_) {
        as_deep = deeper;
        best = depth;
        witness = query;
      }
      stuck = std::none_of(deeper.begin(), deeper.end(),
                           [&](const Vertex& at) { return far_cuts::excess(at.place, cut) > 0; });
      far_cuts::clip_relative(deeper, cut);
      if (worse) far_cuts::clip_relative(as_deep, cut);
    }
    const Point point = middle(as_deep, witness, best);
    return {point[0] * unit_[0], point[1] * unit_[1]};
  }

 private:
  using Box = far_cuts::Box;

  // A region no wider than this many rounding errors is a segment or a point.
  static constexpr double kThin = 16;

  double error(double value, size_t j) const {
    return (spacing_ / 2 + far_cuts::kError) * (std::abs(value) + least_[j]);
  }

  static bool passes(const Cut& edge, Point place, Point blur) {
    return std::abs(edge.height(place) - edge.bound) <= kThin / 2 * edge.error_along(blur);
  }

  // The centroid of the region, or the observation that stands for it.
  Point middle(const Polygon& region, Point witness, double best) {
    const auto [low, high] = region.empty() ? std::pair{witness, witness} : bounds_of(region);
    const Point blur{error(std::max(-low[0], high[0]), 0), error(std::max(-low[1], high[1]), 1)};
    const auto any_edge = [&](auto holds) {
      return std::any_of(region.begin(), region.end(), [&](auto& at) { return holds(at.edge); });
    };
    const auto is_narrow = [&](const Cut& edge) {
      return std::all_of(region.begin(), region.end(), [&](const Vertex& vertex) {
        return edge.bound - edge.height(vertex.place) <= kThin * edge.error_along(blur);
      });
    };
    Point point = midpoint(low, high);
    if (!region.empty() && !any_edge(is_narrow)) point = far_cuts::centre_of(region);

    // A region along a row or column of tied values lies on it to the last digit.
    std::array<bool, 2> level{};
    for (size_t j = 0; j < 2; ++j) {
      const auto gap = [&](const Box& box) { return std::abs(box.place[j] - point[j]); };
      const Box& nearest = *std::min_element(boxes_.begin(), boxes_.end(),
                                             [&](auto& a, auto& b) { return gap(a) < gap(b); });
      if (high[j] - low[j] > kThin * blur[j] || gap(nearest) > 4 * blur[j]) continue;
      point[j] = nearest.place[j];
      level[j] = true;
    }
    // If every edge passes by one observation, the rest of the region is that one's rounding error.
    const auto whole = std::find_if(boxes_.begin(), boxes_.end(), [&](const Box& box) {
      return !any_edge([&](const Cut& edge) { return !passes(edge, box.place, box.error); });
    });
    const bool is_row = !region.empty() && whole != boxes_.end();
    if (is_row) point = whole->place;
    // Rounded to the data's precision first, so that its depth is that of the point returned.
    for (size_t j = 0; j < 2 && spacing_ > 0; ++j) {
      const double size = greater(std::abs(point[j]), least_[j] * spacing_);
      const double spacing = power_of_two(size) * spacing_;
      point[j] = std::nearbyint(point[j] / spacing) * spacing;
    }

    const std::array coarse{0x1p10 * blur[0] > least_[0], 0x1p10 * blur[1] > least_[1]};
    if (!(coarse[0] && coarse[1]) && !level[0] && !level[1] && !is_row) return point;
    std::vector<bool> unused(boxes_.size());
    const double own = sharp_depths::depth_of(boxes_, point, unused);
    if (own >= best - tie_) return point;
    // Where floats are coarse, rounding may have made a region on a tied value or on three rows.
    const auto crowded = [&](const Cut& edge) { return has_three(edge, blur); };
    bool made = coarse[0] && coarse[1] && (region.empty() || any_edge(crowded));
    for (size_t j = 0; j < 2; ++j) made = made || (coarse[j] && (level[j] || is_row));
    made = made && !collinear();
    const auto [depth, row] = sharp_depths::deepest_row(boxes_, tie_, check_interrupt_);
    return depth >= (made ? own : best) - tie_ ? row : point;
  }

  // True if the rows that an edge passes have three different values in a column.
  bool has_three(const Cut& edge, Point blur) const {
    for (size_t j = 0; j < 2; ++j) {
      Numbers seen;
      for (const Box& box : boxes_) {
        if (!passes(edge, box.place, {box.error[0] + blur[0], box.error[1] + blur[1]})) continue;
        if (std::count(seen.begin(), seen.end(), box.place[j]) == 0) seen.push_back(box.place[j]);
        if (seen.size() == 3) return true;
      }
    }
    return false;
  }

  // True if every row is within its own rounding of the line from the least to the greatest.
  bool collinear() const {
    const auto smaller = [](auto& a, auto& b) { return l1_norm(a.place) < l1_norm(b.place); };
    const Point first = std::min_element(boxes_.begin(), boxes_.end(), smaller)->place;
    const Point last = std::max_element(boxes_.begin(), boxes_.end(), smaller)->place;
    const auto [dx, dy] = minus(last, first);
    const double length = std::max(dx != 0 ? std::abs(dx) : 1, dy != 0 ? std::abs(dy) : 1);
    const Cut line{{-dy / length, dx / length}, 0, 0};
    return std::all_of(boxes_.begin(), boxes_.end(), [&](const Box& box) {
      return std::abs(line.height(minus(box.place, first))) <= kThin * line.error_along(box.error);
    });
  }

  far_cuts::BoxList boxes_;
  Point unit_{}, least_{};
  double tie_, spacing_;
  InterruptCheck& check_interrupt_;
};

}  // namespace JAXBOOT_VARIANT
