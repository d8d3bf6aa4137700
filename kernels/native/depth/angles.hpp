// The order in which a line, turning about a point, meets the observations: see depth/angles.py.
#pragma once

#include "base/arrays.hpp"

namespace JAXBOOT_VARIANT {

// Zeroes the values that are no larger than their rounding errors.
inline Reals snap(Reals values, Reals errors) {
  return magnitude(values) > errors ? values : Reals{};
}

// Rescaled observations. A coordinate x is trusted to within `rounding * |x| + floor`.
struct Plane {
  Plane(const Input<double, 2>& columns, Numbers floors, double relative)
      : coordinates(columns), floor(std::move(floors)), rounding(relative) {
    require(d() >= 2 && d() <= 5 && floor.size() == d(), "There must be 2 to 5 coordinates.");
    require_within(columns, 0x1p60);
    for (const double part : floor)
      require(part >= 0 && part <= 0x1p60, "An error is out of range.");
    require(rounding >= 0 && rounding <= 1, "An error is out of range.");
  }

  size_t d() const { return coordinates.rows(); }
  size_t n() const { return coordinates.n(); }

  // Rows 2j and 2j + 1 of `out` get coordinate j of each observation less `point`, and its error.
  // Equal values that lie far out have none.
  void offsets(const double* point, Table& out) const {
    for (size_t j = 0; j < d(); ++j) {
      const double origin = point[j], least = floor[j], relative = rounding;
      const double *column = coordinates[j], own = relative * std::abs(origin) + least;
      const bool is_far = relative * std::sqrt(relative) * std::abs(origin) > least;
      double *values = out[2 * j], *errors = out[2 * j + 1];
      for (size_t at = 0, end = n(); at < end; at += kLanes) {
        const Reals value = load(column + at), error = relative * magnitude(value) + least + own;
        store(values + at, snap(value - origin, error));
        store(errors + at, is_far ? (value == origin ? Reals{} : error) : error);
      }
    }
  }

  Table coordinates;
  Numbers floor;
  double rounding;
};

// The observations in the order that a line through the point meets them, in half a turn.
struct SweepEvents {
  // Rows at the point: 4 * row, plus 1 or 2 on either side of it along an axis.
  std::vector<uint32_t> own;
  // The others by angle: 4 * row, plus 2 on the lower ray, plus 1 unless tied with the next.
  std::vector<uint32_t> turn;
  // Above three dimensions, rows on the earlier axes: 4 * row, plus 2 * axis, plus 1 on one ray.
  std::vector<uint32_t> axial;
};

// The mass of the heavier ray of each of those axes.
template <class V>
V heavier_rays(const std::vector<uint32_t>& axial, const V* whole) {
  std::array<V, 4> rays{};
  for (const uint32_t step : axial) rays[step & 3] += whole[step >> 2];
  return greater(rays[0], rays[1]) + greater(rays[2], rays[3]);
}

// The least mass of a closed half-plane, less the heavier ray of an axis, for a weight vector in
// each lane.
template <class V>
V least_mass(const SweepEvents& events, const V* whole, V total) {
  std::array<V, 3> own{};
  for (const uint32_t step : events.own) own[step & 3] += whole[step >> 2];
  V last{}, high{}, low{};
  for (const uint32_t step : events.turn) {
    const V flip = V{} - static_cast<int32_t>(step >> 1 & 1);
    last += (whole[step >> 2] ^ flip) - flip;
    if ((step & 1) != 0) {
      high = greater(high, last);
      low = lesser(low, last);
    }
  }
  // Half of `rest - last`, which may overflow; the two have the same parity.
  const V rest = total - own[0] - own[1] - own[2], lower = (rest >> 1) - (last >> 1);
  return own[0] - heavier_rays(events.axial, whole) + lesser(own[1], own[2]) +
         lesser(rest - lower - high, lower + low);
}

// The rays from a point. Fill `rays`, call `find_keys`, and ask for `events` or `least_mass`.
class AngularSweep {
 public:
  enum Row : uint8_t { kX, kErrorX, kY, kErrorY, kAlong, kKey };

  explicit AngularSweep(size_t n) : rays(kKey + 1, n), n_(n), slots_(padded(n)), chosen_(n) {}

  // Minus the cotangent grows with the angle, and is the same for opposite rays.
  void find_keys() {
    const double *dx = rays[kX], *dy = rays[kY];
    double* keys = rays[kKey];
    for (size_t at = 0; at < n_; at += kLanes) {
      const Reals y = load(dy + at);
      store(keys + at, y == 0 ? all(kInfinity) : -load(dx + at) / y);
    }
    // The quartiles of a few keys spread the rays over the bins, however the data are sheared.
    std::array<double, 8> some{};
    for (size_t at = 0; at < 8; ++at) some[at] = std::clamp(keys[at * n_ / 8], -1e100, 1e100);
#pragma GCC unroll 8
    for (size_t round = 0; round < 8; ++round) {
#pragma GCC unroll 4
      for (size_t at = round % 2; at < 7; at += 2) {
        const double first = lesser(some[at], some[at + 1]);
        some[at + 1] = greater(some[at], some[at + 1]);
        some[at] = first;
      }
    }
    centre_ = (some[2] + some[5]) / 2;
    stretch_ = some[5] - some[2] > 1e-100 ? 1.5 / (some[5] - some[2]) : 1;
  }

  void events(SweepEvents& out) {
    const size_t n_bins = bin(n_);
    counts_.assign(n_bins + 1, 0);
    out.own.clear();
    out.axial = axial;
    for (uint32_t row = 0; row < n_; ++row) {
      ++counts_[slots_[row] / 2];
      if (slots_[row] < kFirst) out.own.push_back(4 * row + slots_[row]);
    }
    std::exclusive_scan(counts_.begin(), counts_.end(), counts_.begin(), 0U);
    for (uint32_t row = 0; row < n_; ++row) chosen_[counts_[slots_[row] / 2]++] = row;
    uint32_t* rows = chosen_.data() + out.own.size();
    const size_t count = n_ - out.own.size();
    for (size_t at = kFirst / 2; at < n_bins; ++at) {
      const size_t size = counts_[at] - counts_[at - 1];
      if (size > kInsertionSortLimit) sort_by(rays[kKey], chosen_.data() + counts_[at - 1], size);
    }
    insertion_sort(rays[kKey], rows, count);

    out.turn.resize(count);
    for (size_t at = 0, first = 0; at < count; ++at) {
      const uint32_t row = rows[at], *next = rows + at + 1;
      bool tied = at + 1 < count && collinear(row, *next);
      // In dense data of few digits each ray is within rounding of the next, all the way round.
      if (!tied) first = at + 1;
      tied = tied && (rays[kKey][row] == rays[kKey][*next] || collinear(rows[first], *next));
      out.turn[at] = 4 * row + 2 * (slots_[row] & 1) + (tied ? 0 : 1);
    }
  }

  // The least mass of a closed half-plane, capped at `limit`, by branch and bound. A histogram of
  // the angles gives the mass at the end of each bin and a lower bound inside it, and only the bins
  // that could hold the minimum are sorted.
  int64_t least_mass(const int64_t* whole, int64_t total, int64_t limit) {
    const size_t n_bins = bin(std::min(n_ / 4, size_t{1} << 13));
    sums_.assign(2 * n_bins, 0);
    int64_t* sums = sums_.data();
    add_by_cell(slots_.data(), whole, n_, sums);
    int64_t last = 0, high = 0, low = 0;
    for (size_t slot = kFirst; slot < 2 * n_bins; slot += 2) {
      high = greater(high, last + sums[slot]);
      low = lesser(low, last - sums[slot + 1]);
      last += sums[slot] - sums[slot + 1];
    }
    const int64_t rest = total - sums[0] - sums[1] - sums[2],
                  own = sums[0] - heavier_rays(axial, whole) + lesser(sums[1], sums[2]);
    const int64_t lower = (rest >> 1) - (last >> 1), upper = rest - lower;
    if (own + lesser(upper - high, lower + low) >= limit) return limit;
    const int64_t found = least_in_bins(whole, upper, lower, limit - own);
    if (found != kUndecided) return own + found;
    events(spare_);
    return lesser(limit, JAXBOOT_VARIANT::least_mass(spare_, whole, total));
  }

  Table rays;
  std::vector<uint32_t> axial;

 private:
  // A slot is twice the bin, plus 1 on the lower ray. Those below this are at the point.
  static constexpr uint32_t kFirst = 4;
  static constexpr int64_t kUndecided = std::numeric_limits<int64_t>::min();

  // Gives the number of bins. Each operation is monotone, so bins are in the order of the keys.
  size_t bin(size_t wanted) {
    const size_t each_side = wanted / 2 + 1;
    const double half = static_cast<double>(each_side), centre = centre_, stretch = stretch_;
    const double *dx = rays[kX], *dy = rays[kY], *along = rays[kAlong], *keys = rays[kKey];
    uint32_t* slots = slots_.data();
    for (size_t at = 0, end = n_; at < end; at += kLanes) {
      const Reals x = load(dx + at), y = load(dy + at), side = load(along + at);
      const Reals key = (load(keys + at) - centre) * stretch;
      const Reals turn = half - half / (1 + magnitude(key));
      const Reals place = (key < 0 ? -turn : turn) + 0x1.8p52 - (0x1.8p52 - half - 2);
      const Reals height = y == 0 ? -x : y;
      const Reals slot = height == 0 ? (side == 0  ? all(0.0)
                                        : side > 0 ? all(1.0)
                                                   : all(2.0))
                                     : place + place + (height < 0 ? all(1.0) : all(0.0));
      store(slots + at, __builtin_convertvector(slot, HalfInts));
    }
    return 2 * each_side + 1 + kFirst / 2;
  }

  // True if the cross product of two offsets is within its rounding error of zero.
  bool collinear(size_t a, size_t b) const {
    const double *x = rays[kX], *y = rays[kY], *ex = rays[kErrorX], *ey = rays[kErrorY];
    // Beside a gross outlier the offsets are so short that their products would underflow.
    const double length = std::abs(x[a]) + std::abs(y[a]);
    const double unit = length < 0x1p-60 ? 1 / power_of_two(length) : 1;
    const double ax = unit * x[a], ay = unit * y[a];
    const double bound = std::abs(ax) * ey[b] + std::abs(ay) * ex[b] +
                         std::abs(x[b]) * (unit * ey[a]) + std::abs(y[b]) * (unit * ex[a]);
    return std::abs(ax * y[b] - ay * x[b]) <= bound;
  }

  // The least mass over the gaps between rays, or `kUndecided` if that may lie between tied rays.
  int64_t least_in_bins(const int64_t* whole, int64_t upper, int64_t lower, int64_t limit) {
    const auto mass_at = [=](int64_t running) { return lesser(upper - running, lower + running); };
    const size_t n_bins = sums_.size() / 2;
    int64_t sure = lesser(limit, mass_at(0)), any = sure;
    size_t best = 0;
    starts_.assign(n_bins + 1, 0);
    for (size_t at = kFirst / 2; at < n_bins; ++at) {
      starts_[at + 1] = starts_[at] + sums_[2 * at] - sums_[2 * at + 1];
      best = mass_at(starts_[at + 1]) < any ? at : best;
      any = lesser(any, mass_at(starts_[at + 1]));
    }
    // The bins on both sides of the best bin's end are sorted too, to see if their rays are tied.
    size_t beyond = best + 1;
    while (best > 0 && beyond + 1 < n_bins && (sums_[2 * beyond] | sums_[2 * beyond + 1]) == 0)
      ++beyond;
    counts_.assign(n_bins, 0);
    for (size_t at = kFirst / 2; at < n_bins; ++at) {
      const int64_t dip =
          lesser(mass_at(starts_[at] + sums_[2 * at]), mass_at(starts_[at] - sums_[2 * at + 1]));
      counts_[at] = dip < any || (at >= best && at <= beyond) ? 1 : 0;
    }
    uint32_t* rows = chosen_.data();
    const uint32_t *open = counts_.data(), *slots = slots_.data();
    const auto contends = [=](size_t row) { return open[slots[row] / 2]; };
    const size_t count = select(0, n_, contends, rows);
    sort_by(rays[kKey], rows, count);
    for (size_t at = 0; at + 1 < count; ++at) {
      const uint32_t row = rows[at], next = rows[at + 1], here = slots[row] / 2;
      const int64_t mass =
          mass_at(starts_[here] += (slots[row] & 1) != 0 ? -whole[row] : whole[row]);
      const bool neighbours = slots[next] / 2 == here || (here >= best && here < beyond);
      if (!neighbours || mass >= sure) continue;
      const bool tied = collinear(row, next);
      if (!tied) sure = mass;
      if (!tied || rays[kKey][row] != rays[kKey][next]) any = lesser(any, mass);
    }
    return sure == any ? sure : kUndecided;
  }

  size_t n_;
  double centre_ = 0, stretch_ = 1;
  Buffer<uint32_t> slots_, chosen_;
  std::vector<uint32_t> counts_;
  std::vector<int64_t> sums_, starts_;
  SweepEvents spare_;
};

}  // namespace JAXBOOT_VARIANT
