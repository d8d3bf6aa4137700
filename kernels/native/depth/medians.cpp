// The centroid of the deepest region of the plane. depth/medians.py describes the search.
#include "depth/cuts.hpp"
#include "depth/far_medians.hpp"
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// `spacing` and `rounding` are the relative errors of the data and of continuous weights.
class Medians : public Estimator {
 public:
  Medians(const Input<double, 2>& columns, double spacing, double rounding)
      : Estimator(columns.shape(1), 2), columns_(columns), spacing_(spacing), rounding_(rounding) {
    require(columns_.rows() == 2, "The data must have two columns.");
    require(spacing >= 0 && spacing < 1 && rounding >= 0 && rounding < 1,
            "An error is out of range.");
    require_within(columns, std::numeric_limits<double>::max());
    for (size_t j = 0; j < 2; ++j) {
      orders_[j].resize(n);
      std::iota(orders_[j].begin(), orders_[j].end(), 0U);
      sort_by(columns_[j], orders_[j].data(), n);
    }
    const int bits = 64 - __builtin_clzll(2 * n - 1);
    relative_ = spacing / 2 + std::ldexp(1.0, std::max(-44, bits - 57));
  }

  void values(BatchDraws& draws, double* out) const override {
    Boxes boxes(n);
    Buffer<uint32_t> live(n);
    for (size_t at = 0; at < draws.count; ++at, out += 2) {
      const Point found = median(draws.weights(at), draws, boxes, live.data());
      std::copy_n(found.begin(), 2, out);
    }
  }

 private:
  // The origin, units and rounding margin of one coordinate, and the half-width and ends of the
  // search.
  struct Frame {
    double centre, scale, margin, reach, low, high;
  };

  Point median(double* masses, BatchDraws& draws, Boxes& boxes, uint32_t* live) const {
    // Whole numbers whose sums are exact. A power of two keeps counts so.
    const double factor = 0x1p50 / greater(power_of_two(sum(masses, n)), 0x1p-900);
    const double moved = sum_over(n, [=](size_t at) {
      const Reals scaled = load(masses + at) * factor;
      store(masses + at, nearest_integers(scaled));
      return magnitude(nearest_integers(scaled) - scaled);
    });
    const double tie = moved + (draws.sampler.counts ? 0 : rounding_ * 0x1p51),
                 total = sum(masses, n);
    if (!(total > 0 && total < 0x1p53)) return {kNaN, kNaN};
    const size_t count = select_weighted(masses, n, live);
    const std::array frames{frame_of(0, masses, total), frame_of(1, masses, total)};
    const auto far_median = [&] {
      return FarMedian(columns_, masses, live, count, tie, spacing_, draws.check_interrupt)
          .within({frames[0].low, frames[1].low}, {frames[0].high, frames[1].high}, 1000 + 16 * n);
    };
    if (on_several_scales(0, frames[0], masses, total) ||
        on_several_scales(1, frames[1], masses, total)) {
      if (const Point found = far_median(); !std::isnan(found[0])) return found;
    }
    for (size_t j = 0; j < 2; ++j) {
      const Frame frame = frames[j];
      const double* column = columns_[j];
      double *places = boxes.rows[Boxes::kX + j], *errors = boxes.rows[Boxes::kErrorX + j];
      for (size_t at = 0; at < count; ++at) places[at] = column[live[at]] - frame.centre;
      for (size_t at = 0; at < count; at += kLanes) {
        const Reals place = clamped(load(places + at) / frame.scale, -1e300, 1e300);
        store(places + at, place);
        store(errors + at, frame.margin + relative_ * magnitude(place));
      }
    }
    for (size_t at = 0; at < count; ++at) boxes.rows[Boxes::kMass][at] = masses[live[at]];
    boxes.set_count(count);

    const Point margin{frames[0].margin, frames[1].margin};
    const Point blur{margin[0] + relative_, margin[1] + relative_};
    const Point reach{frames[0].reach, frames[1].reach};
    Polygon deeper = rectangle({-reach[0], -reach[1]}, reach, blur), as_deep = deeper;
    Point witness{};
    double best = 0;
    for (size_t step = 0;; ++step) {
      Vertex* corner = deeper.empty() ? next_to_check(as_deep) : nullptr;
      if (deeper.empty() && corner == nullptr) break;
      // A region has at most n edges, and each takes a few steps.
      if (step == 1000 + 16 * n) return far_median();
      draws.check_interrupt(16 * count);
      const Point query = corner != nullptr ? corner->place : centroid(deeper).first;
      const auto [depth, shallow] = boxes.lightest_halfplane(query, margin);
      const bool worse = depth < best - tie;
      if (corner != nullptr && !worse) {
        corner->checked = true;
        continue;
      }
      const Cut cut = boxes.advanced(shallow, witness, best - tie);
      if (depth > best + tie) {
        as_deep = deeper;
        best = depth;
        witness = query;
      }
      clip(deeper, cut);
      if (worse) clip(as_deep, cut);
    }

    const auto [point, thin] =
        as_deep.empty() ? std::pair{witness, true} : middle(as_deep, blur, boxes);
    // An observation that is the whole region comes back to the last digit.
    Point found{frames[0].centre + frames[0].scale * point[0],
                frames[1].centre + frames[1].scale * point[1]};
    for (size_t j = 0; j < 2; ++j) found[j] = frames[j].reach > 0 ? found[j] : frames[j].centre;
    double nearest = kInfinity;
    size_t row = 0;
    for (size_t at = 0; thin && at < count; ++at) {
      const Point step = minus(boxes.place(at), point), error = boxes.error(at);
      const double distance = std::max(std::abs(step[0]) / error[0], std::abs(step[1]) / error[1]);
      if (!(distance < nearest)) continue;
      nearest = distance;
      row = at;
    }
    if (!thin || !(nearest <= 1 || is_all_rounding(as_deep, boxes, row))) return found;
    return {columns_[0][live[row]], columns_[1][live[row]]};
  }

  // True if every edge passes within rounding of this observation. The region is then that
  // observation, though nearly parallel cuts can make it long.
  static bool is_all_rounding(const Polygon& region, const Boxes& boxes, size_t row) {
    return !region.empty() && std::all_of(region.begin(), region.end(), [&](const Vertex& vertex) {
      const Cut& edge = vertex.edge;
      return std::abs(edge.height(vertex.place) - edge.height(boxes.place(row))) <=
             4 * edge.error_along(boxes.error(row));
    });
  }

  // True if rounding in this frame would merge a cluster, or lose the order of remote rows.
  bool on_several_scales(size_t j, const Frame& frame, const double* masses, double total) const {
    const double* column = columns_[j];
    const std::vector<uint32_t>& order = orders_[j];
    const auto clustered = [&](double anchor, double radius, double share) {
      const double noise = 4 * spacing_ * std::abs(anchor), reach = radius * frame.scale;
      const auto below = [&](uint32_t row) { return column[row] - anchor <= -reach; };
      double mass = 0, low = kInfinity, high = -kInfinity;
      for (auto row = std::partition_point(order.begin(), order.end(), below);
           row != order.end() && column[*row] - anchor < reach; ++row) {
        if (masses[*row] == 0) continue;
        high = column[*row];
        low = lesser(low, high);
        mass += std::abs(high - anchor) > noise ? masses[*row] : 0;
      }
      return mass >= share * total && high - low > noise;
    };
    for (const double anchor : {frame.low, frame.high, 0.0}) {
      if (clustered(anchor, 0x1p-6, 0.25) ||
          clustered(anchor, std::max(0x1p-16, 0x1p14 * spacing_), 0.0625)) {
        return true;
      }
    }
    const auto outermost = [&](auto row) {
      while (masses[*row] == 0) ++row;
      return column[*row] - frame.low;
    };
    const double above = outermost(order.rbegin()), under = -outermost(order.begin());
    return lesser(above, under) > 0x1p16 * frame.scale ||
           greater(above, under) > 0x1p900 * frame.scale;
  }

  // The greatest depth is at least a third, and so the region lies between the quartiles.
  Frame frame_of(size_t j, const double* masses, double total) const {
    const double* column = columns_[j];
    const auto quartile = [&](auto row) {
      double mass = masses[*row];
      while (mass < total / 4) mass += masses[*++row];
      return column[*row];
    };
    const double low = quartile(orders_[j].begin()), high = quartile(orders_[j].rbegin());
    const double centre = low / 2 + high / 2, reach = high / 2 - low / 2;
    // Quartiles that differ by rounding alone say nothing of the scale.
    double scale = reach > 4 * spacing_ * std::abs(centre) ? reach : std::abs(centre);
    for (size_t row = 0, end = scale > 0 ? 0 : n; row < end; ++row) {
      scale += std::abs(column[row]) * (masses[row] / total);
    }
    scale = scale > 0 ? scale : 1;
    return {centre,        scale, spacing_ / 2 * std::abs(centre) / scale + relative_,
            reach / scale, low,   high};
  }

  // The centroid of the region, and whether that is a segment or a point.
  static std::pair<Point, bool> middle(const Polygon& region, Point margin, const Boxes& boxes) {
    const auto [low, high] = bounds_of(region);
    const auto [inner, area] = centroid(region);
    const double sliver = (high[0] - low[0]) * std::max(4 * margin[1], 0x1p-36) +
                          (high[1] - low[1]) * std::max(4 * margin[0], 0x1p-36);
    if (area > sliver) return {inner, false};
    // Undo the thickening: the nearest point to the lines of the edges that pass close by.
    const Point half = midpoint(low, high);
    double xx = 1e-7, xy = 0, yy = 1e-7, along_x = 0, along_y = 0;
    std::array<const Cut*, 2> edges{};
    double widest = -1;
    for (const Vertex& vertex : region) {
      const double miss = vertex.edge.offset - vertex.edge.height(half);
      if (std::abs(miss) > 64 * vertex.edge.error_along(margin)) continue;
      if (edges[0] == nullptr) edges[0] = &vertex.edge;
      const double across = std::abs(cross(vertex.edge.normal, edges[0]->normal));
      if (across > widest) edges[1] = &vertex.edge;
      widest = greater(widest, across);
    }
    for (const Cut* edge : edges) {
      if (edge == nullptr) continue;
      const auto [ux, uy, miss] = through_rows(*edge, half, boxes);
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

  // An edge's normal and distance from `point`, as through the outermost observations on it.
  static std::array<double, 3> through_rows(const Cut& edge, Point point, const Boxes& boxes) {
    const auto [ux, uy] = edge.normal;
    Point a{}, b{};
    double first = kInfinity, last = -kInfinity, least = 0;
    for (size_t at = 0; at < boxes.count(); ++at) {
      const Point step = minus(boxes.place(at), point);
      const double blur = 64 * edge.error_along(boxes.error(at));
      if (std::abs(edge.height(step)) > blur) continue;
      const double along = cross(edge.normal, step);
      least = first == kInfinity ? blur : least;
      a = along < first ? step : a;
      b = along > last ? step : b;
      first = lesser(first, along);
      last = greater(last, along);
    }
    const double length = l1_norm(minus(b, a));
    if (!(length > 64 * least)) return {ux, uy, edge.offset - edge.height(point)};
    const double vx = (b[1] - a[1]) / length, vy = (a[0] - b[0]) / length;
    const Point near = l1_norm(a) < l1_norm(b) ? a : b;
    return {vx, vy, vx * near[0] + vy * near[1]};
  }

  Table columns_;
  std::array<std::vector<uint32_t>, 2> orders_;
  double spacing_, rounding_, relative_ = 0;
};

}  // namespace

void bind_medians(nb::module_& module) {
  module.def("plane_medians", make_estimator<Medians, Input<double, 2>, double, double>);
}

}  // namespace JAXBOOT_VARIANT
