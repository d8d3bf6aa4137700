// A convex polygon, cut down one half-plane at a time: see depth/clipping.py.
//
// The CUDA kernel compiles this too. So a polygon is any sequence of anticlockwise vertices that
// has std::vector's `size`, `empty`, `clear` and `push_back`, and nothing here allocates.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <utility>

#if defined(__CUDACC__)
#define JAXBOOT_SHARED __device__ inline
#else
#define JAXBOOT_SHARED inline
#endif

namespace JAXBOOT_VARIANT {

using Point = std::array<double, 2>;

JAXBOOT_SHARED Point minus(Point a, Point b) { return {a[0] - b[0], a[1] - b[1]}; }
JAXBOOT_SHARED Point midpoint(Point a, Point b) { return {(a[0] + b[0]) / 2, (a[1] + b[1]) / 2}; }
JAXBOOT_SHARED double cross(Point a, Point b) { return a[0] * b[1] - a[1] * b[0]; }
JAXBOOT_SHARED double l1_norm(Point a) { return std::abs(a[0]) + std::abs(a[1]); }

// Keeps `normal . x <= bound`, which is the line at `offset` thickened by rounding.
struct Cut {
  Point normal;
  double offset, bound;

  JAXBOOT_SHARED double height(Point place) const {
    return place[0] * normal[0] + place[1] * normal[1];
  }
  JAXBOOT_SHARED double error_along(Point error) const {
    return std::abs(normal[0]) * error[0] + std::abs(normal[1]) * error[1];
  }
};

struct Vertex {
  Point place;
  Cut edge;  // The one that leaves it.
  bool checked;
};

// From corner `low` to corner `high`, thickened by `margin`.
template <class Polygon>
JAXBOOT_SHARED void make_rectangle(Point low, Point high, Point margin, Polygon& out) {
  const auto [left, bottom] = minus(low, margin);
  const double right = high[0] + margin[0], top = high[1] + margin[1];
  out.clear();
  out.push_back({{right, bottom}, {{1, 0}, high[0], right}, false});
  out.push_back({{right, top}, {{0, 1}, high[1], top}, false});
  out.push_back({{left, top}, {{-1, 0}, -low[0], -left}, false});
  out.push_back({{left, bottom}, {{0, -1}, -low[1], -bottom}, false});
}

// Replaces the vertices of positive `excess` by an edge along the cut. `crossing` places its ends,
// given the kept and the lost vertex beside each, and the edge between those. `spare` is room.
template <class Polygon, class Excess, class Crossing>
JAXBOOT_SHARED void trim(Polygon& polygon, const Cut& cut, Excess excess, double on_line,
                         Crossing crossing, Polygon& spare) {
  const size_t count = polygon.size();
  size_t worst = 0;
  for (size_t at = 1; at < count; ++at)
    worst = excess(polygon[worst]) < excess(polygon[at]) ? at : worst;
  if (count == 0 || !(excess(polygon[worst]) > 0)) return;
  // Only the run around the worst vertex goes, so that rounding cannot split the polygon. A vertex
  // on the line goes too, or cuts that turn about one point would pile up copies of it.
  const auto after = [&](size_t steps) -> const Vertex& {
    return polygon[worst + steps - (worst + steps < count ? 0 : count)];
  };
  size_t first = 1, last = count - 1;
  while (first < count && !(excess(after(first)) <= -on_line)) ++first;
  if (first == count) return polygon.clear();
  while (!(excess(after(last)) <= -on_line)) --last;
  spare.clear();
  for (size_t steps = first; steps <= last; ++steps) spare.push_back(after(steps));
  const Cut& entering = after(first - 1).edge;
  spare.push_back({crossing(after(last), after(last + 1), after(last).edge), cut, false});
  spare.push_back({crossing(after(first), after(first - 1), entering), entering, false});
  polygon = spare;
}

template <class Polygon>
JAXBOOT_SHARED void clip(Polygon& polygon, const Cut& cut, Polygon& spare) {
  const auto excess = [&](const Vertex& vertex) { return cut.height(vertex.place) - cut.bound; };
  const auto crossing = [&](const Vertex& near, const Vertex& far, const Cut&) {
    const double share = std::clamp(excess(near) / (excess(near) - excess(far)), 0.0, 1.0);
    const auto [x, y] = near.place;
    return Point{x + share * (far.place[0] - x), y + share * (far.place[1] - y)};
  };
  trim(polygon, cut, excess, 0x1p-48, crossing, spare);
}

// The least and the greatest coordinates.
template <class Polygon>
JAXBOOT_SHARED std::pair<Point, Point> bounds_of(const Polygon& polygon) {
  Point low = polygon[0].place, high = low;
  for (size_t at = 1; at < polygon.size(); ++at) {
    const auto [x, y] = polygon[at].place;
    low = {std::min(low[0], x), std::min(low[1], y)};
    high = {std::max(high[0], x), std::max(high[1], y)};
  }
  return {low, high};
}

// The centroid and the area. With no area, the first vertex.
template <class Polygon>
JAXBOOT_SHARED std::pair<Point, double> centroid(const Polygon& polygon) {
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
template <class Polygon>
JAXBOOT_SHARED Vertex* next_to_check(Polygon& polygon) {
  Vertex* sharpest = nullptr;
  double least = 0;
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
