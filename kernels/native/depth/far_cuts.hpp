// Depths, cuts and crossings with errors relative in each coordinate: see depth/far_medians.py.
#pragma once

#include "base/arrays.hpp"
#include "depth/clipping.hpp"

namespace JAXBOOT_VARIANT {
using Polygon = std::vector<Vertex>;
}  // namespace JAXBOOT_VARIANT

namespace JAXBOOT_VARIANT::far_cuts {

constexpr double kError = 0x1p-49;

// An observation of positive mass, with its half-widths and its number among all the rows.
struct Box {
  Point place, error;
  double mass;
  uint32_t row;
};

using BoxList = std::vector<Box>;

// The depth of `query`, and a cut that keeps every deeper point.
inline std::pair<double, Cut> lightest_halfplane(const BoxList& boxes, Point query) {
  // A box comes in when its last corner does, and goes out with its first, half a turn later.
  struct Event {
    std::pair<int, double> angle;  // The half-turn, and a key within it.
    Point corner;
  };
  std::vector<Event> events;
  std::vector<const Box*> moving;
  events.reserve(2 * boxes.size());
  double depth = 0;
  for (const Box& box : boxes) {
    const double dx = box.place[0] - query[0], dy = box.place[1] - query[1];
    const double ex = 2 * box.error[0] + kError / 2 * std::abs(query[0]);
    const double ey = 2 * box.error[1] + kError / 2 * std::abs(query[1]);
    depth += box.mass;
    if (!(std::abs(dx) > 1.01 * ex || std::abs(dy) > 1.01 * ey)) continue;
    moving.push_back(&box);
    for (const double side : {-1.0, 1.0}) {
      const double cy = dx + (dy > 0 ? side : -side) * ex > 0 ? -side * ey : side * ey;
      const double cx = dy + cy > 0 ? side * ex : -side * ex;
      const double x = side * (dx + cx), y = side * (dy + cy);
      events.push_back({{y < 0 || (y == 0 && x < 0), y == 0 ? -kInfinity : -x / y}, {cx, cy}});
    }
  }
  if (moving.empty()) return {depth, {{0, 0}, -1, -1}};

  std::array<std::vector<std::pair<double, double>>, 2> halves;
  for (auto& half : halves) half.reserve(events.size());
  for (size_t at = 0; at < events.size(); ++at) {
    const double mass = moving[at / 2]->mass;
    halves[events[at].angle.first].emplace_back(events[at].angle.second, at % 2 ? -mass : mass);
  }
  std::pair<int, double> stop;
  double sum = 0, most = -kInfinity;
  for (int turn = 0; turn < 2; ++turn) {
    auto& half = halves[turn];
    std::sort(half.begin(), half.end(), [](auto& a, auto& b) { return a.first < b.first; });
    for (size_t at = 0; at < half.size(); ++at) {
      sum += half[at].second;
      if (sum <= most || (at + 1 < half.size() && half[at + 1].first == half[at].first)) continue;
      most = sum;
      stop = {turn, half[at].first};
    }
  }

  // The last box to come in and the next to go out flank the rest. Their chord cuts off the query.
  std::vector<const Box*> held;
  std::pair<int, double> latest{-4, 0}, earliest{4, 0};
  size_t last = 0, first = 0;
  for (size_t at = 0; at < moving.size(); ++at) {
    auto in = events[2 * at].angle, out = events[2 * at + 1].angle;
    if (((in > out) != (in <= stop)) == (out <= stop)) continue;
    held.push_back(moving[at]);
    depth -= moving[at]->mass;
    in.first -= in <= stop ? 0 : 2;
    out.first += out <= stop ? 2 : 0;
    if (in > latest) std::tie(latest, last) = std::pair{in, at};
    if (out < earliest) std::tie(earliest, first) = std::pair{out, at};
  }
  if (held.empty()) return {depth, {{0, 0}, -1, -1}};
  const auto chord = [&](size_t j) {
    return (moving[last]->place[j] - moving[first]->place[j]) +
           (events[2 * last].corner[j] - events[2 * first + 1].corner[j]);
  };
  // At this length neither the normal's smaller part nor a product leaves the range.
  const double root = std::sqrt(std::max(std::abs(chord(0)), std::abs(chord(1))));
  const double length = root * std::sqrt(root);
  Cut cut{{-chord(1) / length, chord(0) / length}, 0, -kInfinity};
  for (const Box* box : held) {
    cut.bound = greater(cut.bound, cut.height(box->place) + cut.error_along(box->error));
  }
  return {depth, cut};
}

// How far a place lies beyond a cut, relative to the terms that decide it.
inline double excess(Point place, const Cut& cut) {
  const double size =
      cut.error_along({std::abs(place[0]), std::abs(place[1])}) + std::abs(cut.bound);
  return size > 0 ? (cut.height(place) - cut.bound) / size : 0;
}

inline void clip_relative(Polygon& polygon, const Cut& cut) {
  const auto crossing = [&](const Vertex& near, const Vertex& far, const Cut& edge) {
    const auto between = [&](double value, size_t j) {
      const auto [low, high] = std::minmax(near.place[j], far.place[j]);
      return std::clamp(value, low, high);
    };
    const auto [ax, ay] = edge.normal;
    const auto [bx, by] = cut.normal;
    const double determinant = ax * by - ay * bx;
    if (determinant == 0) return near.place;
    const double x = between((edge.bound * by - cut.bound * ay) / determinant, 0);
    // From the flatter line, y leaves the place on both to within rounding.
    const Cut& flat = std::abs(ax * by) <= std::abs(ay * bx) ? edge : cut;
    return Point{x, between((flat.bound - flat.normal[0] * x) / flat.normal[1], 1)};
  };
  Polygon spare;
  trim(
      polygon, cut, [&](const Vertex& at) { return excess(at.place, cut); }, 0x1p-52, crossing,
      spare);
}

// The centroid. With no area, the middle of the bounding box.
inline Point centre_of(Polygon polygon) {
  const auto [low, high] = bounds_of(polygon);
  const Point middle = midpoint(low, high), extent = minus(high, low);
  if (extent[0] == 0 || extent[1] == 0) return middle;
  for (Vertex& vertex : polygon) {
    for (size_t j = 0; j < 2; ++j) vertex.place[j] = (vertex.place[j] - middle[j]) / extent[j];
  }
  const auto [inner, area] = centroid(polygon);
  if (area == 0) return middle;
  return {middle[0] + extent[0] * inner[0], middle[1] + extent[1] * inner[1]};
}

}  // namespace JAXBOOT_VARIANT::far_cuts
