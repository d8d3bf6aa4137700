// Tukey regions in three dimensions. depth/polytopes.py describes the search.
#include <nanobind/stl/array.h>

#include "base/arrays.hpp"

namespace JAXBOOT_VARIANT {
namespace {

using Triple = std::array<double, 3>;

double inner(const Triple& a, const Triple& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
Triple magnitudes(const Triple& a) { return {std::abs(a[0]), std::abs(a[1]), std::abs(a[2])}; }

// Keeps `normal . x <= offset + error`, and leaves out `mass`.
struct HalfSpace {
  Triple normal;
  double offset, error, mass;
};

class ConvexPolytope {
 public:
  // Face k lies between edges k and k + 1. An edge's link is 3 * corner + k at its other end.
  struct Corner {
    Triple place;
    std::array<uint32_t, 3> faces, links;
  };

  ConvexPolytope(const Triple& low, const Triple& high) : low_(low), high_(high) {
    for (size_t at = 0; at < 6; ++at) {
      cuts.push_back({{}, at < 3 ? -low[at] : high[at - 3], 0, -1});
      cuts.back().normal[at % 3] = at < 3 ? -1 : 1;
    }
    corners.resize(8);
    for (uint32_t at = 0; at < 24; ++at) {
      const uint32_t j = at % 3, up = at / 3 >> (2 - j) & 1;
      corners[at / 3].place[j] = up != 0 ? high[j] : low[j];
      corners[at / 3].faces[__builtin_parity(at / 3) != 0 ? 2 - j : j] = j + 3 * up;
    }
    for (uint32_t a = 0; a < 24; ++a) {
      for (uint32_t b = 0; b < 24; ++b) {
        if (face(a) == face(before(b)) && face(b) == face(before(a))) link(a) = b;
      }
    }
  }

  bool cuts_off_a_corner(const HalfSpace& cut) const {
    const double limit = cut.offset + 2 * cut.error;
    Triple far{};
    for (size_t j = 0; j < 3; ++j) far[j] = cut.normal[j] > 0 ? high_[j] : low_[j];
    const auto beyond = [&](const Corner& one) { return inner(cut.normal, one.place) > limit; };
    return inner(cut.normal, far) > limit && std::any_of(corners.begin(), corners.end(), beyond);
  }

  void clip(const HalfSpace& cut) {
    const auto name = static_cast<uint32_t>(cuts.size());
    cuts.push_back(cut);
    const auto height = [&](const Corner& one) {
      return inner(cut.normal, one.place) - (cut.offset + cut.error);
    };
    const auto old = static_cast<uint32_t>(3 * corners.size());
    renumbered_.clear();
    uint32_t kept = 0;
    for (const Corner& one : corners) renumbered_.push_back(height(one) <= 0 ? kept++ : kLost);
    for (uint32_t edge = 0; edge < old; ++edge) {
      if (renumbered_[edge / 3] == kLost || renumbered_[link(edge) / 3] != kLost) continue;
      Corner made{corners[edge / 3].place, {face(before(edge)), name, face(edge)}, {edge, 0, 0}};
      const Corner& out = corners[link(edge) / 3];
      const double share = height(made) / (height(made) - height(out));
      for (size_t j = 0; j < 3; ++j) made.place[j] += share * (out.place[j] - made.place[j]);
      link(edge) = static_cast<uint32_t>(3 * corners.size());
      corners.push_back(made);
      renumbered_.push_back(kept++);
    }
    for (uint32_t start = old; start < 3 * corners.size(); start += 3) {
      uint32_t end = link(start);
      while (end < old) end = link(before(end));
      link(start + 1) = end + 2;
      link(end + 2) = start + 1;
    }
    for (size_t at = 0; at < corners.size(); ++at) {
      if (renumbered_[at] == kLost) continue;
      for (uint32_t& other : corners[at].links) other = 3 * renumbered_[other / 3] + other % 3;
      corners[renumbered_[at]] = corners[at];
    }
    corners.resize(kept);
    low_.fill(kInfinity);
    high_.fill(-kInfinity);
    for (const Corner& one : corners) {
      for (size_t j = 0; j < 3; ++j) {
        low_[j] = lesser(low_[j], one.place[j]);
        high_[j] = greater(high_[j], one.place[j]);
      }
    }
  }

  std::vector<HalfSpace> cuts;
  std::vector<Corner> corners;

 private:
  static constexpr uint32_t kLost = ~0U;

  static uint32_t before(uint32_t edge) { return edge - edge % 3 + (edge + 2) % 3; }
  uint32_t face(uint32_t edge) const { return corners[edge / 3].faces[edge % 3]; }
  uint32_t& link(uint32_t edge) { return corners[edge / 3].links[edge % 3]; }

  Triple low_, high_;
  std::vector<uint32_t> renumbered_;
};

class TriplePlanes {
 public:
  // A half-space stored as the three rows on its boundary, which takes a third of the memory.
  struct HalfSpaceByRows {
    double mass;
    std::array<uint16_t, 3> rows;
    int16_t sign;
  };

  TriplePlanes(const Input<double, 2>& table, Triple blur, double relative, Triple low, Triple high)
      : table_(table), blur_(blur), relative_(relative), low_(low), high_(high) {}

  std::vector<HalfSpaceByRows> halfspaces(double least, double most, bool skip) {
    const auto n = static_cast<uint16_t>(table_.n());
    const double total = sum(table_[3], n);
    std::vector<HalfSpaceByRows> found;
    for (uint16_t a = 0; a < n; ++a) {
      for (uint16_t b = a + 1; b < n; ++b) {
        for (uint16_t c = b + 1; c < n; ++c) {
          const auto plane = through({a, b, c}, skip);
          if (!plane) continue;
          const auto [above, below] = masses_beside(*plane, row(a));
          if (above < most && total - below >= least) found.push_back({above, {a, b, c}, 1});
          if (below < most && total - above >= least) found.push_back({below, {a, b, c}, -1});
        }
        check_interrupt(size_t{n} * (n - b));
      }
    }
    return found;
  }

  HalfSpace of(const HalfSpaceByRows& by_rows) const {
    InexactPlane plane = through(by_rows.rows, false).value_or(InexactPlane{});
    for (double& part : plane.normal) part *= by_rows.sign;
    return {plane.normal, inner(plane.normal, row(by_rows.rows[0])), plane.width, by_rows.mass};
  }

  InterruptCheck check_interrupt;

 private:
  // A point at `step` from its first row is on it to within `tilt . |step| + shift`.
  struct InexactPlane {
    Triple normal, tilt;
    double shift, width;
  };

  Triple row(size_t at) const { return {table_[0][at], table_[1][at], table_[2][at]}; }

  std::optional<InexactPlane> through(std::array<uint16_t, 3> rows, bool skip) const {
    Triple u{}, v{}, du{}, dv{}, own{}, middle{}, half{}, reach{};
    for (size_t j = 0; j < 3; ++j) {
      const double a = table_[j][rows[0]], b = table_[j][rows[1]], c = table_[j][rows[2]];
      own[j] = relative_ * std::abs(a) + blur_[j];
      u[j] = b - a;
      v[j] = c - a;
      du[j] = relative_ * std::abs(b) + blur_[j] + own[j];
      dv[j] = relative_ * std::abs(c) + blur_[j] + own[j];
      middle[j] = (low_[j] + high_[j]) / 2 - a;
      half[j] = (high_[j] - low_[j]) / 2;
      reach[j] = std::abs(middle[j]) + half[j];
    }
    InexactPlane plane{};
    bool proper = false;
    double size = 0;
#pragma GCC unroll 3
    for (size_t j = 0; j < 3; ++j) {
      const size_t p = (j + 1) % 3, q = (j + 2) % 3;
      plane.normal[j] = u[p] * v[q] - u[q] * v[p];
      plane.tilt[j] = std::abs(u[p]) * dv[q] + du[p] * std::abs(v[q]) + std::abs(u[q]) * dv[p] +
                      du[q] * std::abs(v[p]);
      proper = proper || std::abs(plane.normal[j]) > plane.tilt[j];
      size = greater(size, std::abs(plane.normal[j]));
    }
    if (!proper) return std::nullopt;
    for (size_t j = 0; j < 3; ++j) {
      plane.normal[j] *= 1 / size;
      plane.tilt[j] = plane.tilt[j] * (1 / size) + relative_ * std::abs(plane.normal[j]);
    }
    plane.shift = 2 * inner(magnitudes(plane.normal), own);
    plane.width = plane.shift + inner(plane.tilt, reach);
    const double room = inner(magnitudes(plane.normal), half) + plane.width;
    if (skip && std::abs(inner(plane.normal, middle)) > room) return std::nullopt;
    return plane;
  }

  std::pair<double, double> masses_beside(const InexactPlane& plane, const Triple& first) const {
    Reals above{}, below{};
    const std::array<const double*, 4> columns{table_[0], table_[1], table_[2], table_[3]};
    for (size_t at = 0, end = table_.n(); at < end; at += kLanes) {
      Reals height{}, limit = all(plane.shift);
#pragma GCC unroll 3
      for (size_t j = 0; j < 3; ++j) {
        const Reals step = load(columns[j] + at) - first[j];
        height = multiply_add(step, all(plane.normal[j]), height);
        limit = multiply_add(magnitude(step), all(plane.tilt[j]), limit);
      }
      const Reals mass = load(columns[3] + at);
      above += height > limit ? mass : Reals{};
      below += height < -limit ? mass : Reals{};
    }
    return {sum_of(above), sum_of(below)};
  }

  Table table_;
  Triple blur_;
  double relative_;
  Triple low_, high_;
};

// The rows of `table` are the three coordinates and the masses.
nb::ndarray<nb::numpy, double> deepest_solid(const Input<double, 2>& table, Triple blur,
                                             double relative, Triple low, Triple high, double least,
                                             double most, double tie, bool skip) {
  require(table.shape(0) == 4 && table.shape(1) < 1 << 15, "There must be 3 columns and masses.");
  require_within(table, 1e100);
  ConvexPolytope solid(low, high), answer = solid;
  double depth = most;
  {
    const nb::gil_scoped_release unlocked;
    TriplePlanes triples(table, blur, relative, low, high);
    std::vector<TriplePlanes::HalfSpaceByRows> heap = triples.halfspaces(least, most, skip);
    const auto heavier = [](const auto& a, const auto& b) { return a.mass > b.mass; };
    std::make_heap(heap.begin(), heap.end(), heavier);
    for (; !heap.empty() && !solid.corners.empty(); heap.pop_back()) {
      std::pop_heap(heap.begin(), heap.end(), heavier);
      const HalfSpace cut = triples.of(heap.back());
      if (solid.cuts_off_a_corner(cut)) solid.clip(cut);
      if (solid.corners.empty()) depth = cut.mass;
      triples.check_interrupt(solid.corners.size());
    }
    for (size_t at = 6; at < solid.cuts.size() && solid.cuts[at].mass < depth - tie; ++at) {
      answer.clip(solid.cuts[at]);
    }
    if (depth - tie < least) answer.corners.clear();
  }
  return output<double>(answer.corners.size(), 19, [&](double* out) {
    for (const ConvexPolytope::Corner& corner : answer.corners) {
      out = std::copy_n(corner.place.begin(), 3, out);
      for (const uint32_t face : corner.faces) {
        const HalfSpace& cut = answer.cuts[face];
        out = std::copy_n(cut.normal.begin(), 3, out);
        *out++ = cut.offset;
        *out++ = cut.error;
      }
      *out++ = depth;
    }
  });
}

}  // namespace

void bind_polytopes(nb::module_& module) { module.def("deepest_solid", deepest_solid); }

}  // namespace JAXBOOT_VARIANT
