// The depth of a point among weighted boxes, and a line that cuts it off, by a block of threads.
// It is native/depth/cuts.hpp, operation for operation, so that both round alike.
#pragma once

#include "depth/median_search.hpp"
#include "team.cuh"

namespace JAXBOOT_VARIANT {

// The observations of positive mass, each a box as wide as its rounding error.
struct Boxes {
  double *xs, *ys, *masses;
  // The pseudo-angles at which the boxes enter a turning half-plane, then those at which they
  // leave.
  double* angles;
  int n;
  Point margin;
  double relative;

  // The lightest half-plane through a query: its mass, and the event after which it lies.
  struct Halfplane {
    double depth, start;
    int event;
  };

  __device__ size_t count() const { return n; }
  __device__ Point place(size_t at) const { return {xs[at], ys[at]}; }
  __device__ Point error(size_t at) const {
    return {margin[0] + relative * std::abs(xs[at]), margin[1] + relative * std::abs(ys[at])};
  }

  __device__ Halfplane lightest_halfplane(Team& team, RunningSums& sums, Point query) const {
    each(n, [&](int at) { find_events(at, query); });
    const auto change = [&](int event) {
      return angles[event] == kInfinity ? 0 : event < n ? masses[event] : -masses[event - n];
    };
    double least = kInfinity, start = kInfinity, depth = 0;
    int event = 0;
    sums.each_sum(team, angles, 2 * n, change, true, [&](int own, double sum) {
      if (sum > least || (sum == least && !RunningSums::precedes(angles[own], own, start, event)))
        return;
      least = sum;
      start = angles[own];
      event = own;
    });
    if (least != team.least(least)) start = kInfinity;
    event = team.first_least(start, event);
    each(n, [&](int at) { depth += is_outside(at, start) ? 0 : masses[at]; });
    return {team.sum(depth), start, event};
  }

  // A cut that removes the query and keeps every deeper point. Those are in the hull of the boxes
  // outside, which the last to leave and the next to enter flank. Their chord gives the cut its
  // direction, unless it points at the query.
  __device__ Cut cut_off(Team& team, Point query, const Halfplane& lightest) const {
    double end = kInfinity;
    int next = 0;
    each(n, [&](int at) {
      const double angle = angles[at] > lightest.start ? angles[at] : angles[at] + 4;
      next = angle < end ? at : next;
      end = std::fmin(angle, end);
    });
    next = team.first_least(end, next);
    if (end == kInfinity) return {{1, 0}, -kFar, -kFar};
    const int last = lightest.event % n;
    const Cut chord =
        supporting_cut(team, {ys[next] - ys[last], xs[last] - xs[next]}, lightest.start);
    if (chord.height(query) - chord.bound > chord.error_along(margin) / 2) return chord;
    return supporting_cut(team, normal_between(lightest.start, end), lightest.start);
  }

  // The cut, moved towards `witness` while less than `mass` lies beyond it.
  __device__ Cut advanced(Team& team, const Cut& cut, Point witness, double mass) const {
    const double stride = std::fmax(cut.bound - cut.height(witness), 0.0);
    double limit = cut.bound, offset = -kFar, bound = -kFar;
#pragma unroll 1
    for (int parts = 2; parts <= 16 && stride > 0; parts *= 2) {
      const double nearer = limit - stride / parts;
      double beyond = 0;
      each(n, [&](int at) { beyond += top(cut, at) > nearer ? masses[at] : 0; });
      if (team.sum(beyond) < mass) limit = nearer;
    }
    each(n, [&](int at) {
      if (!(top(cut, at) <= limit)) return;
      offset = std::fmax(offset, cut.height(place(at)));
      bound = std::fmax(bound, top(cut, at));
    });
    return {cut.normal, team.most(offset), team.most(bound)};
  }

 private:
  static constexpr double kFar = 1e30;

  __device__ static double flipped(double value, double sign) {
    return std::signbit(sign) ? -value : value;
  }

  // A box enters with its first corner and leaves, half a turn later, with its last. One that
  // touches the query has both its events at infinity, and is always inside.
  __device__ void find_events(int at, Point query) const {
    const auto [dx, dy] = minus(place(at), query);
    const double ex = 2 * error(at)[0], ey = 2 * error(at)[1];
    const bool moving = std::abs(dx) > 1.01 * ex || std::abs(dy) > 1.01 * ey;
    for (int leaves = 0; leaves < 2; ++leaves) {
      const double sx = leaves != 0 ? -ex : ex, sy = leaves != 0 ? -ey : ey;
      const double y = dy - flipped(sy, dx + flipped(sx, dy)), x = dx + flipped(sx, y);
      const double half = flipped(1, y), ratio = x / (std::abs(x) + std::abs(y));
      const double turned = (leaves != 0 ? 2 + half : 2 - half) - flipped(ratio, y);
      angles[leaves * n + at] = !moving ? kInfinity : turned < 4 ? turned : 0;
    }
  }

  __device__ bool is_outside(int at, double start) const {
    const double enter = angles[at], leave = angles[n + at];
    return enter < kInfinity && (enter > leave) == ((enter > start) != (leave > start));
  }

  __device__ double top(const Cut& cut, int at) const {
    return cut.height(place(at)) + cut.error_along(error(at));
  }

  // The cut along `normal` that keeps the boxes that are outside.
  __device__ Cut supporting_cut(Team& team, Point normal, double start) const {
    const double length = l1_norm(normal);
    Cut cut{{length > 0 ? normal[0] / length : 0, length > 0 ? normal[1] / length : 0}, 0, -kFar};
    each(n, [&](int at) {
      if (is_outside(at, start)) cut.bound = std::fmax(cut.bound, top(cut, at));
    });
    cut.bound = team.most(cut.bound);
    return cut;
  }
};

}  // namespace JAXBOOT_VARIANT
