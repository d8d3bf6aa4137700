// The depth of a point among weighted boxes, and a line that cuts it off: see depth/cuts.py.
#pragma once

#include "base/arrays.hpp"
#include "depth/median_search.hpp"

namespace JAXBOOT_VARIANT {

// The observations of positive mass, each a box as wide as its rounding error.
class Boxes {
 public:
  enum Row : uint8_t { kX, kY, kErrorX, kErrorY, kMass, kHeight, kTop, kOutside };

  explicit Boxes(size_t most)
      : rows(kOutside + 1, most),
        whole_(most),
        angles_(2 * padded(most)),
        slots_(angles_.size()),
        chosen_(angles_.size()) {}

  size_t count() const { return n_; }
  Point place(size_t at) const { return {rows[kX][at], rows[kY][at]}; }
  Point error(size_t at) const { return {rows[kErrorX][at], rows[kErrorY][at]}; }

  // Call once `count` places, errors and masses are written. The padding repeats the first place.
  void set_count(size_t count) {
    n_ = count;
    stride_ = padded(count);
    for (size_t row = kX; row <= kMass; ++row) {
      std::fill(rows[row] + count, rows[row] + stride_, row == kMass ? 0 : rows[row][0]);
    }
    for (size_t at = 0; at < count; ++at) whole_[at] = static_cast<int64_t>(rows[kMass][at]);
    n_bins_ = round_up(std::min(count * 3 / 2 + 1, size_t{1} << 14), 4);
  }

  // The depth of `query`, and a cut that keeps every deeper point. `margin` is the least error.
  std::pair<double, Cut> lightest_halfplane(Point query, Point margin) {
    find_events(query);
    const size_t before = lightest_event();
    const double start = angles_[before];
    const double *enters = angles_.data(), *leaves = enters + stride_, *masses = rows[kMass];
    double* outsides = rows[kOutside];
    Reals depths{}, nearest = all(kInfinity);
    for (size_t at = 0, end = stride_; at < end; at += kLanes) {
      const Reals enter = load(enters + at), leave = load(leaves + at);
      // A box that touches the query has both its events at infinity, and is always inside.
      const auto outside = ((enter > leave) ^ (enter > start) ^ (leave > start)) == 0;
      const auto moving = enter < kInfinity;
      depths += (outside & moving) != 0 ? Reals{} : load(masses + at);
      store(outsides + at, (outside & moving) != 0 ? Reals{} : all(-kInfinity));
      nearest = lesser(nearest, enter > start ? enter : enter + 4);
    }
    const double depth = sum_of(depths), end = least_of(nearest);
    if (end == kInfinity) return {depth, {{1, 0}, -kFar, -kFar}};

    // The deeper points are in the hull of those outside, which the last to leave and the next to
    // enter flank. Their chord gives the cut its direction, unless it points at the query.
    size_t b = 0;
    while (!any_of((load(enters + b) == end) | (load(enters + b) + 4 == end))) b += kLanes;
    while (enters[b] != end && enters[b] + 4 != end) ++b;
    const size_t a = before % stride_;
    const Cut chord = supporting_cut({rows[kY][b] - rows[kY][a], rows[kX][a] - rows[kX][b]});
    if (chord.height(query) - chord.bound > chord.error_along(margin) / 2) return {depth, chord};
    return {depth, supporting_cut(normal_between(start, end))};
  }

  // The last cut, moved towards `witness` while less than `mass` lies beyond it.
  Cut advanced(Cut cut, Point witness, double mass) const {
    const double *heights = rows[kHeight], *tops = rows[kTop], *masses = rows[kMass];
    const double stride = std::max(cut.bound - cut.height(witness), 0.0);
    double limit = cut.bound;
    for (int parts = 2; parts <= 16 && stride > 0; parts *= 2) {
      const double nearer = limit - stride / parts;
      const auto beyond = [=](size_t at) {
        return load(tops + at) > nearer ? load(masses + at) : Reals{};
      };
      if (sum_over(stride_, beyond) < mass) limit = nearer;
    }
    Reals offsets = all(-kFar), bounds = offsets;
    for (size_t at = 0; at < stride_; at += kLanes) {
      const auto kept = load(tops + at) <= limit;
      offsets = greater(offsets, kept != 0 ? load(heights + at) : all(-kFar));
      bounds = greater(bounds, kept != 0 ? load(tops + at) : all(-kFar));
    }
    return {cut.normal, greatest_of(offsets), greatest_of(bounds)};
  }

  Table rows;

 private:
  static constexpr double kFar = 1e30;

  // The pseudo-angles, from 0 to 4 round the unit diamond, at which each box enters and leaves a
  // turning half-plane.
  void find_events(Point query) {
    const double *xs = rows[kX], *ys = rows[kY], *errors_x = rows[kErrorX],
                 *errors_y = rows[kErrorY];
    double* angles = angles_.data();
    uint32_t* slots = slots_.data();
    const auto n_bins = static_cast<double>(n_bins_);
    for (size_t at = 0, stride = stride_; at < stride; at += kLanes) {
      const Reals dx = load(xs + at) - query[0], dy = load(ys + at) - query[1];
      const Reals ex = 2 * load(errors_x + at), ey = 2 * load(errors_y + at);
      const auto moving = (magnitude(dx) > 1.01 * ex) | (magnitude(dy) > 1.01 * ey);
#pragma GCC unroll 2
      for (size_t leaves = 0; leaves < 2; ++leaves) {
        // A box enters with its first corner and leaves, half a turn later, with its last.
        const Reals sx = leaves != 0 ? -ex : ex, sy = leaves != 0 ? -ey : ey;
        const Reals y = dy - flip_signs(sy, dx + flip_signs(sx, dy)), x = dx + flip_signs(sx, y);
        const Reals half = flip_signs(all(1.0), y), ratio = x / (magnitude(x) + magnitude(y));
        const Reals turned = (leaves != 0 ? 2 + half : 2 - half) - flip_signs(ratio, y);
        const Reals angle = turned < 4 ? turned : Reals{};
        store(angles + leaves * stride + at, moving != 0 ? angle : all(kInfinity));
        const Reals bin = moving != 0 ? lesser(angle * (n_bins / 4), all(n_bins - 1)) : all(n_bins);
        const HalfInts slot = 2 * __builtin_convertvector(bin, HalfInts);
        store(slots + leaves * stride + at, slot + static_cast<int32_t>(leaves));
      }
    }
  }

  // The event after which the half-plane holds least. A histogram gives its mass at the end of each
  // bin and a lower bound inside it, and only the bins that could hold the minimum are sorted.
  size_t lightest_event() {
    const size_t n = n_, n_bins = n_bins_, stride = stride_;
    sums_.assign(2 * n_bins + 2, 0);
    open_.assign(2 * n_bins + 2, 0);
    int64_t* sums = sums_.data();
    const int64_t* whole = whole_.data();
    const uint32_t* slots = slots_.data();
    for (const uint32_t* own : {slots, slots + stride}) add_by_cell(own, whole, n, sums);
    // Each bin's pair becomes the sum at its start, and the least that it could be inside.
    int64_t running = 0, least = 0;
#pragma GCC unroll 4
    for (size_t slot = 0; slot < 2 * n_bins; slot += 2) {
      const int64_t rise = sums[slot], fall = sums[slot + 1];
      sums[slot] = running;
      sums[slot + 1] = running - fall;
      running += rise - fall;
      least = lesser(least, running);
    }
    uint8_t* open = open_.data();
    for (size_t slot = 0; slot < 2 * n_bins; slot += 2) {
      store(open + slot, static_cast<uint16_t>(sums[slot + 1] <= least ? 0x0101 : 0));
    }
    uint32_t* events = chosen_.data();
    const auto contends = [=](size_t event) { return open[slots[event]]; };
    size_t count = select(0, n, contends, events);
    count += select(stride, stride + n, contends, events + count);
    sort_by(angles_.data(), events, count);
    size_t best = 0;
    least = 1;
    for (size_t at = 0; at < count; ++at) {
      const uint32_t event = events[at];
      const int64_t mass = whole[event < stride ? event : event - stride];
      const int64_t sum = sums[slots[event] & ~1U] += event < stride ? mass : -mass;
      best = sum < least ? event : best;
      least = lesser(least, sum);
    }
    return best;
  }

  // The cut that keeps the boxes that are outside. It leaves each box's height and top behind.
  Cut supporting_cut(Point normal) {
    const double length = l1_norm(normal);
    const double ux = length > 0 ? normal[0] / length : 0, uy = length > 0 ? normal[1] / length : 0;
    const double *xs = rows[kX], *ys = rows[kY], *ex = rows[kErrorX], *ey = rows[kErrorY];
    double *heights = rows[kHeight], *tops = rows[kTop], *outsides = rows[kOutside];
    Reals bounds = all(-kFar);
    for (size_t at = 0, end = stride_; at < end; at += kLanes) {
      const Reals height = ux * load(xs + at) + uy * load(ys + at);
      const Reals top = height + (std::abs(ux) * load(ex + at) + std::abs(uy) * load(ey + at));
      store(heights + at, height);
      store(tops + at, top);
      bounds = greater(top + load(outsides + at), bounds);
    }
    return {{ux, uy}, 0, greatest_of(bounds)};
  }

  size_t n_ = 0, stride_ = 0, n_bins_ = 0;
  Buffer<int64_t> whole_;
  Buffer<double> angles_;
  Buffer<uint32_t> slots_, chosen_;
  std::vector<int64_t> sums_;
  std::vector<uint8_t> open_;
};

}  // namespace JAXBOOT_VARIANT
