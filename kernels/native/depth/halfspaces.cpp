// Exact Tukey depth in two to five dimensions: see depth/halfspaces.py.
#include "depth/angles.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// Makes the planar sweeps whose least mass is a point's depth: one in the plane, and in space one
// about the flat through each choice of d - 2 observations.
class ProjectedSweeps {
 public:
  explicit ProjectedSweeps(const Plane& plane) : plane_(plane), n_(plane.n()), sweep_(n_) {
    for (size_t d = plane.d(); d > 2; --d) rays_.emplace_back(2 * d + 1, n_);
  }

  template <class Visit>
  void each(const double* point, Visit visit) {
    plane_.offsets(point, rays_.empty() ? sweep_.rays : rays_[0]);
    descend(0, 0, visit);
  }

  InterruptCheck check_interrupt;

 private:
  template <class Visit>
  void descend(size_t level, size_t first, Visit& visit) {  // NOLINT(misc-no-recursion)
    if (level == rays_.size()) {
      sweep_.find_keys();
      visit(sweep_);
      return check_interrupt(4 * n_);
    }
    const size_t d = plane_.d() - level, marked = sweep_.axial.size();
    Table& out = d == 3 ? sweep_.rays : rays_[level + 1];
    normalize(rays_[level], d);
    bool any = false;
    for (size_t axis = first; axis < n_; ++axis) {
      if (!project_along(rays_[level], d, axis, out)) continue;
      any = true;
      for (uint32_t row = 0; d > 3 && row < n_; ++row) {
        bool on = out[2 * d - 2][row] != 0;
        for (size_t j = 0; on && j + 1 < d; ++j) on = out[2 * j][row] == 0;
        const uint32_t ray = 2 * static_cast<uint32_t>(level) + (out[2 * d - 2][row] > 0 ? 1 : 0);
        if (on) sweep_.axial.push_back(4 * row + ray);
      }
      descend(level + 1, axis + 1, visit);
      sweep_.axial.resize(marked);
    }
    if (any || level == 0) return;
    // The rows may span no more, and then the earlier axes are all that there is to choose.
    for (size_t j = 0; j <= AngularSweep::kAlong; ++j) std::fill_n(sweep_.rays[j], n_, 0.0);
    descend(rays_.size(), 0, visit);
  }

  // Scales the rays to lengths near 1, and widens their errors for the rounding of products.
  void normalize(Table& rays, size_t d) const {
    for (size_t row = 0; row < n_; ++row) {
      double most = 0;
      for (size_t j = 0; j < 2 * d; j += 2) most = greater(most, std::abs(rays[j][row]));
      const double length = power_of_two(most);
      for (size_t j = 0; j < 2 * d; j += 2) {
        rays[j][row] /= length;
        rays[j + 1][row] = rays[j + 1][row] / length + plane_.rounding * std::abs(rays[j][row]);
      }
    }
  }

  // Eliminates the coordinate in which the axis is known best, and puts it after the others. False
  // if the axis has no length.
  bool project_along(const Table& rays, size_t d, size_t axis, Table& rest) const {
    const auto known = [&](size_t j) {
      return std::abs(rays[j][axis]) / (rays[j + 1][axis] + std::numeric_limits<double>::min());
    };
    size_t pivot = 0;
    for (size_t j = 2; j < 2 * d; j += 2) pivot = known(j) > known(pivot) ? j : pivot;
    const double lead = rays[pivot][axis], lead_error = rays[pivot + 1][axis];
    if (lead == 0) return false;
    const double *alongs = rays[pivot], *along_errors = rays[pivot + 1];
    for (size_t turn = 0, from = pivot; turn + 2 < 2 * d; turn += 2) {
      from = from + 2 < 2 * d ? from + 2 : 0;
      const double *values = rays[from], *errors = rays[from + 1];
      const double side = values[axis], side_error = errors[axis];
      double *out = rest[turn], *out_errors = rest[turn + 1], *sides = rest[2 * d - 2];
      for (size_t at = 0, end = n_; at < end; at += kLanes) {
        const Reals value = load(values + at), along = load(alongs + at);
        const Reals error = magnitude(value) * lead_error + load(errors + at) * std::abs(lead) +
                            magnitude(along) * side_error +
                            load(along_errors + at) * std::abs(side);
        store(out + at, snap(value * lead - along * side, error));
        store(out_errors + at, error);
        store(sides + at, along);
      }
    }
    return true;
  }

  const Plane& plane_;
  size_t n_;
  AngularSweep sweep_;
  std::vector<Table> rays_;
};

using Points = Input<double, 2>;
using Whole = Input<int64_t, 2>;

// Each weight vector by itself, by branch and bound, which sorts few of the rays.
void one_by_one(const Plane& plane, const Points& points, const Whole& whole,
                const std::vector<int64_t>& totals, int64_t* out) {
  const size_t n = plane.n(), batch = totals.size();
  std::vector<int64_t> columns(n * batch);
  for (size_t at = 0; at < n * batch; ++at) columns[at % batch * n + at / batch] = whole.data()[at];
  ProjectedSweeps sweeps(plane);
  for (size_t point = 0; point < points.shape(0); ++point, out += batch) {
    sweeps.each(points.data() + point * plane.d(), [&](AngularSweep& sweep) {
      for (size_t j = 0; j < batch; ++j)
        out[j] = sweep.least_mass(&columns[j * n], totals[j], out[j]);
    });
  }
}

// The rays are sorted once, and each lane sums a weight vector, less its lowest `shift` bits.
template <class T>
void in_lanes(const Plane& plane, const Points& points, const Whole& whole, int shift,
              int64_t* out) {
  constexpr size_t kWidth = kBytes / sizeof(T);
  const size_t n = plane.n(), batch = whole.shape(1), groups = (batch + kWidth - 1) / kWidth;
  // Each group's last row is its total.
  Buffer<Vector<T>> table(groups * (n + 1));
  for (size_t group = 0; group < groups; ++group) {
    Vector<T>* rows = &table[group * (n + 1)];
    for (size_t row = 0; row < n; ++row) {
      for (size_t lane = 0; lane < std::min(kWidth, batch - group * kWidth); ++lane) {
        rows[row][lane] = static_cast<T>(whole(row, group * kWidth + lane) >> shift);
      }
    }
    for (size_t row = 0; row < n; ++row) rows[n] += rows[row];
  }
  // Several sweeps share each reading of the weights.
  std::vector<std::pair<SweepEvents, int64_t*>> held(std::max(size_t{1}, (size_t{1} << 14) / n));
  size_t count = 0;
  ProjectedSweeps sweeps(plane);
  const auto flush = [&] {
    for (size_t first = 0; first < batch; first += kWidth) {
      const Vector<T>* rows = &table[first / kWidth * (n + 1)];
      for (size_t at = 0; at < count; ++at) {
        const Vector<T> masses = least_mass(held[at].first, rows, rows[n]);
        int64_t* least = held[at].second + first;
        for (size_t lane = 0; lane < std::min(kWidth, batch - first); ++lane) {
          least[lane] = lesser(least[lane], int64_t{masses[lane]} << shift);
        }
      }
      sweeps.check_interrupt(count * n);
    }
    count = 0;
  };
  for (size_t point = 0; point < points.shape(0); ++point) {
    sweeps.each(points.data() + point * plane.d(), [&](AngularSweep& sweep) {
      sweep.events(held[count].first);
      held[count].second = out + point * batch;
      if (++count == held.size()) flush();
    });
  }
  flush();
}

// The least mass of a closed half-space through each rescaled point, under each column of `whole`.
nb::ndarray<nb::numpy, int64_t> masses(const Plane& plane, const Points& points,
                                       const Whole& whole) {
  require(points.shape(1) == plane.d(), "The points have other coordinates than the data.");
  require(whole.shape(0) == plane.n(), "Each observation needs a row of weights.");
  require_within(points, 0x1p60);
  const size_t batch = checked_rows(whole.shape(1));
  return output<int64_t>(points.shape(0), batch, [&](int64_t* out) {
    constexpr int64_t kMost = int64_t{3} << 61;
    std::vector<int64_t> totals(batch);
    int64_t bits = int64_t{1} << 62;
    for (size_t row = 0; row < plane.n(); ++row) {
      for (size_t j = 0; j < batch; ++j) {
        require(whole(row, j) >= 0 && whole(row, j) <= kMost - totals[j],
                "A mass is out of range.");
        totals[j] += whole(row, j);
        bits |= whole(row, j);
      }
    }
    for (size_t at = 0; at < points.shape(0); ++at)
      std::copy_n(totals.data(), batch, out + at * batch);
    // Counts come scaled by a power of two, and without it they fit twice as many to a vector.
    const int shift = __builtin_ctzll(static_cast<uint64_t>(bits));
    if (batch <= 4) {
      one_by_one(plane, points, whole, totals, out);
    } else if (*std::max_element(totals.begin(), totals.end()) >> shift < int64_t{1} << 30) {
      in_lanes<int32_t>(plane, points, whole, shift, out);
    } else {
      in_lanes<int64_t>(plane, points, whole, 0, out);
    }
  });
}

}  // namespace

void bind_halfspaces(nb::module_& module) {
  nb::class_<Plane>(module, "Plane")
      .def(nb::init<Input<double, 2>, Numbers, double>())
      .def("masses", masses);
}

}  // namespace JAXBOOT_VARIANT
