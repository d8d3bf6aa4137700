// A convex polygon, cut down one half-plane at a time: see depth/clipping.py.
#pragma once

#include "base/arrays.hpp"

namespace JAXBOOT_VARIANT {

using Point = std::array<double, 2>;

inline Point minus(Point a, Point b) { return {a[0] - b[0], a[1] - b[1]}; }
inline Point midpoint(Point a, Point b) { return {(a[0] + b[0]) / 2, (a[1] + b[1]) / 2}; }
inline double cross(Point a, Point b) { return a[0] * b[1] - a[1] * b[0]; }
inline double l1_norm(Point a) { return std::abs(a[0]) + std::abs(a[1]); }

// Keeps `normal . x <= bound`, which is the line at `offset` thickened by rounding.
struct Cut {
  Point normal;
  double offset, bound;

  double height(Point place) const { return place[0] * normal[0] + place[1] * normal[1]; }
  double error_along(Point error) const {
    return std::abs(normal[0]) * error[0] + std::abs(normal[1]) * error[1];
  }
};

struct Vertex {
  Point place;
  Cut edge;  // The one that leaves it.
  bool checked;
};

// Anticlockwise.
using Polygon = std::vector<Vertex>;

// From corner `low` to corner `high`, thickened by `margin`.
inline Polygon rectangle(Point low, Point high, Point margin) {
  const auto [left, bottom] = minus(low, margin);
  const double right = high[0] + margin[0], top = high[1] + margin[1];
  return {{{right, bottom}, {{1, 0}, high[0], right}, false},
          {{right, top}, {{0, 1}, high[1], top}, false},
          {{left, top}, {{-1, 0}, -low[0], -left}, false},
          {{left, bottom}, {{0, -1}, -low[1], -bottom}, false}};
}

// Replaces the vertices of positive `excess` by an edge along the cut. `crossing` places its ends,
// given the kept and the lost vertex beside each, and the edge between those.
template <class Excess, class Crossing>
void trim(Polygon& polygon, const Cut& cut, Excess excess, double on_line, Crossing crossing) {
  const auto worst = std::max_element(polygon.begin(), polygon.end(),
                                      [&](auto& a, auto& b) { return excess(a) < excess(b); });
  if (polygon.empty() || !(excess(*worst) > 0)) return;
  // Only the run around the worst vertex goes, so that rounding cannot split the polygon. A vertex
  // on the line goes too, or cuts that turn about one point would pile up copies of it.
  std::rotate(polygon.begin(), worst, polygon.end());
  polygon.push_back(polygon.front());
  const auto inside = [&](const Vertex& vertex) { return excess(vertex) <= -on_line; };
  const auto first = std::find_if(polygon.begin(), polygon.end(), inside);
  if (first == polygon.end()) return polygon.clear();
  const auto end = std::find_if(polygon.rbegin(), polygon.rend(), inside).base();
  const Vertex leaving{crossing(end[-1], *end, end[-1].edge), cut, false};
  const Vertex entering{crossing(*first, first[-1], first[-1].edge), first[-1].edge, false};
  polygon.erase(std::move(first, end, polygon.begin()), polygon.end());
  polygon.insert(polygon.end(), {leaving, entering});
}

inline void clip(Polygon& polygon, const Cut& cut) {
  const auto excess = [&](const Vertex& vertex) { return cut.height(vertex.place) - cut.bound; };
  trim(polygon, cut, excess, 0x1p-48, [&](const Vertex& near, const Vertex& far, const Cut&) {
    const double share = std::clamp(excess(near) / (excess(near) - excess(far)), 0.0, 1.0);
    const auto [x, y] = near.place;
    return Point{x + share * (far.place[0] - x), y + share * (far.place[1] - y)};
  });
}

// The least and the greatest coordinates.
inline std::pair<Point, Point> bounds_of(const Polygon& polygon) {
  Point low = polygon[0].place, high = low;
  for (const Vertex& vertex : polygon) {
    low = {std::min(low[0], vertex.place[0]), std::min(low[1], vertex.place[1])};
    high = {std::max(high[0], vertex.place[0]), std::max(high[1], vertex.place[1])};
  }
  return {low, high};
}

// The centroid and the area. With no area, the first vertex.
inline std::pair<Point, double> centroid(const Polygon& polygon) {
  const auto [x, y] = polygon[0].place;
  double area = 0, along_x = 0, along_y = 0;
  for (size_t at = 1; at + 1 < polygon.size(); ++at) {
    const Point a = minus(polygon[at].place, {x, y}), b = minus(polygon[at + 1].place, {x, y});
    const double part = std::abs(cross(a, b)) / 2;
    area += part;
    along_x += part * (a[0] + b[0]);
    along_y += part * (a[1] + b[1]);
  }
  if (!(area > 0)) return {{x, y}, 0};
  return {{x + along_x / (3 * area), y + along_y / (3 * area)}, area};
}

// The sharpest vertex that is not yet checked, which has the most to lose; or none.
inline Vertex* next_to_check(Polygon& polygon) {
  Vertex* sharpest = nullptr;
  double least = kInfinity;
  for (size_t at = 0; at < polygon.size(); ++at) {
    if (polygon[at].checked) continue;
    const Point a = polygon[(at > 0 ? at : polygon.size()) - 1].edge.normal;
    const Point b = polygon[at].edge.normal;
    const double along = a[0] * b[0] + a[1] * b[1], across = std::abs(cross(a, b));
    const double flatness = along / std::max(std::abs(along) + across, 1e-30);
    if (sharpest == nullptr || flatness < least) {
      least = flatness;
      sharpest = &polygon[at];
    }
  }
  return sharpest;
}

}  // namespace JAXBOOT_VARIANT
