// The geometry of the search for a planar Tukey median, which the CPU's kernel and the CUDA kernel
// share. Each brings its own `Boxes`, which find depths and cuts. See depth/medians.py.
#pragma once

#include "depth/clipping.hpp"

namespace JAXBOOT_VARIANT {

// The error of a place relative to its size, among `n` rows whose floats have this `spacing`.
JAXBOOT_SHARED double relative_error(double spacing, size_t n) {
  double floor = 0x1p-57;
  for (size_t rest = 2 * n - 1; rest > 0; rest /= 2) floor *= 2;
  return spacing / 2 + std::max(floor, 0x1p-44);
}

// A region has at most n edges, and each takes a few steps.
JAXBOOT_SHARED size_t most_steps(size_t n) { return 1000 + 16 * n; }

// The origin, units and rounding margin of one coordinate, and the half-width and ends of the
// search. The greatest depth is at least a third, and so the region lies between the quartiles.
struct Frame {
  double centre, scale, margin, reach, low, high;

  // `mean_size()` is the mean absolute value, which serves if both quartiles are 0.
  template <class MeanSize>
  JAXBOOT_SHARED static Frame between(double low, double high, double spacing, double relative,
                                      MeanSize mean_size) {
    const double centre = low / 2 + high / 2, reach = high / 2 - low / 2;
    // Quartiles that differ by rounding alone say nothing of the scale.
    double scale = reach > 4 * spacing * std::abs(centre) ? reach : std::abs(centre);
    scale = scale > 0 ? scale : mean_size();
    scale = scale > 0 ? scale : 1;
    return {centre,        scale, spacing / 2 * std::abs(centre) / scale + relative,
            reach / scale, low,   high};
  }

  JAXBOOT_SHARED double restored(double place) const {
    return reach > 0 ? centre + scale * place : centre;
  }

  // True if rounding in this frame would merge a cluster, or lose the order of the rows from
  // `least` to `most`. `clustered(anchor, reach, noise, share)` says whether that share of the mass
  // is within `reach` of the anchor and beyond `noise`, in values that differ by more than `noise`.
  template <class Clustered>
  JAXBOOT_SHARED bool has_several_scales(double least, double most, double spacing,
                                         Clustered clustered) const {
    for (int at = 0; at < 6; ++at) {
      const double anchor = at < 2 ? low : at < 4 ? high : 0;
      const double radius = at % 2 == 0 ? 0x1p-6 : std::max(0x1p-16, 0x1p14 * spacing);
      if (clustered(anchor, radius * scale, 4 * spacing * std::abs(anchor),
                    at % 2 == 0 ? 0.25 : 0.0625))
        return true;
    }
    const double above = most - low, under = low - least;
    return std::min(above, under) > 0x1p16 * scale || std::max(above, under) > 0x1p900 * scale;
  }
};

// The normal of a half-plane that has turned to halfway between two pseudo-angles.
JAXBOOT_SHARED Point normal_between(double start, double end) {
  const double half = (start + end) / 2, turn = half < 4 ? half : half - 4;
  const double cosine = std::abs(turn - 2) - 1;
  return {(turn < 2 ? 1 : -1) * (1 - std::abs(cosine)), -cosine};
}

// One polygon encloses whatever is deeper than `best`, which is the depth of `witness`. The other
// encloses whatever is as deep.
template <class Polygon>
struct Search {
  Polygon deeper, as_deep, spare;
  Point witness, query;
  double best;
  Vertex* corner;  // The query, once nothing can be deeper.

  JAXBOOT_SHARED void start(Point reach, Point blur) {
    make_rectangle({-reach[0], -reach[1]}, reach, blur, deeper);
    as_deep = deeper;
    witness = {0, 0};
    best = 0;
  }

  // Sets `query`; false if the search is over.
  JAXBOOT_SHARED bool choose_query() {
    corner = deeper.empty() ? next_to_check(as_deep) : nullptr;
    if (deeper.empty() && corner == nullptr) return false;
    query = corner != nullptr ? corner->place : centroid(deeper).first;
    return true;
  }

  // Takes in the depth of the query, and the cut that removes it.
  JAXBOOT_SHARED void narrow(double depth, double tie, const Cut& cut) {
    const bool worse = depth < best - tie;
    if (depth > best + tie) {
      as_deep = deeper;
      best = depth;
      witness = query;
    }
    clip(deeper, cut, spare);
    if (worse) clip(as_deep, cut, spare);
  }
};

// An edge's normal and distance from `point`, as through the outermost observations on it.
template <class Boxes>
JAXBOOT_SHARED std::array<double, 3> through_rows(const Cut& edge, Point point,
                                                  const Boxes& boxes) {
  Point a{}, b{};
  double first = 0, last = 0, least = -1;
  for (size_t at = 0; at < boxes.count(); ++at) {
    const Point step = minus(boxes.place(at), point);
    const double blur = 64 * edge.error_along(boxes.error(at));
    if (std::abs(edge.height(step)) > blur) continue;
    const double along = cross(edge.normal, step);
    if (least < 0 || along < first) {
      a = step;
      first = along;
    }
    if (least < 0 || along > last) {
      b = step;
      last = along;
    }
    least = least < 0 ? blur : least;
  }
  const double length = l1_norm(minus(b, a));
  if (least < 0 || !(length > 64 * least))
    return {edge.normal[0], edge.normal[1], edge.offset - edge.height(point)};
  const double vx = (b[1] - a[1]) / length, vy = (a[0] - b[0]) / length;
  const Point near = l1_norm(a) < l1_norm(b) ? a : b;
  return {vx, vy, vx * near[0] + vy * near[1]};
}

// The centroid of the region, and whether that is a segment or a point.
template <class Polygon, class Boxes>
JAXBOOT_SHARED std::pair<Point, bool> middle_of(const Polygon& region, Point margin,
                                                const Boxes& boxes) {
  const auto [low, high] = bounds_of(region);
  const auto [inner, area] = centroid(region);
  const double sliver = (high[0] - low[0]) * std::max(4 * margin[1], 0x1p-36) +
                        (high[1] - low[1]) * std::max(4 * margin[0], 0x1p-36);
  if (area > sliver) return {inner, false};
  // Undo the thickening: the nearest point to the lines of the edges that pass close by.
  const Point half = midpoint(low, high);
  double xx = 1e-7, xy = 0, yy = 1e-7, along_x = 0, along_y = 0, widest = -1;
  const Cut *first = nullptr, *second = nullptr;
  for (size_t at = 0; at < region.size(); ++at) {
    const Cut& edge = region[at].edge;
    if (std::abs(edge.offset - edge.height(half)) > 64 * edge.error_along(margin)) continue;
    if (first == nullptr) first = &edge;
    const double across = std::abs(cross(edge.normal, first->normal));
    if (across > widest) second = &edge;
    widest = std::max(widest, across);
  }
  for (int which = 0; which < 2 && second != nullptr; ++which) {
    const auto [ux, uy, miss] = through_rows(which == 0 ? *first : *second, half, boxes);
    xx += ux * ux;
    xy += ux * uy;
    yy += uy * uy;
    along_x += ux * miss;
    along_y += uy * miss;
  }
  const double determinant = xx * yy - xy * xy;
  return {{std::clamp(half[0] + (yy * along_x - xy * along_y) / determinant, low[0] - margin[0],
                      high[0] + margin[0]),
           std::clamp(half[1] + (xx * along_y - xy * along_x) / determinant, low[1] - margin[1],
                      high[1] + margin[1])},
          true};
}

// True if every edge passes within rounding of this observation. The region is then that
// observation, though nearly parallel cuts can make it long.
template <class Polygon>
JAXBOOT_SHARED bool is_all_rounding(const Polygon& region, Point place, Point error) {
  for (size_t at = 0; at < region.size(); ++at) {
    const Cut& edge = region[at].edge;
    const double miss = std::abs(edge.height(region[at].place) - edge.height(place));
    if (!(miss <= 4 * edge.error_along(error))) return false;
  }
  return !region.empty();
}

// The centre of a finished search. If an observation is the whole region, the caller should give
// its own digits: the second value is then its number, and otherwise the count of the boxes.
template <class Polygon, class Boxes>
JAXBOOT_SHARED std::pair<Point, size_t> centre_found(const Search<Polygon>& search, Point blur,
                                                     const Boxes& boxes) {
  const Polygon& region = search.as_deep;
  const auto [point, thin] =
      region.empty() ? std::pair{search.witness, true} : middle_of(region, blur, boxes);
  if (!thin) return {point, boxes.count()};
  double nearest = INFINITY;
  size_t row = 0;
  for (size_t at = 0; at < boxes.count(); ++at) {
    const Point step = minus(boxes.place(at), point), error = boxes.error(at);
    const double distance = std::max(std::abs(step[0]) / error[0], std::abs(step[1]) / error[1]);
    if (!(distance < nearest)) continue;
    nearest = distance;
    row = at;
  }
  const bool is_row = nearest <= 1 || is_all_rounding(region, boxes.place(row), boxes.error(row));
  return {point, is_row ? row : boxes.count()};
}

}  // namespace JAXBOOT_VARIANT
