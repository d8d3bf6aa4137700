// Upper bounds on Tukey depth in any dimension: see depth/directions.py.
#include "depth/angles.hpp"
#include "depth/profiles.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// The rows under one weight vector. Its whitened coordinates are as many as its rank.
class Cloud {
 public:
  Cloud(const Input<double, 2>& columns, Numbers floor, double rounding, Numbers unit,
        const Input<double, 2>& axes, const Input<double, 2>& whitened,
        const Input<int64_t, 1>& whole, const Codes& sample)
      : columns_(columns),
        axes_(axes),
        whitened_(whitened),
        d_(columns_.rows()),
        n_(columns_.n()),
        rank_(axes_.rows()),
        floor_(std::move(floor)),
        unit_(std::move(unit)),
        rounding_(rounding),
        whole_(padded(n_)),
        coarse_(padded(n_)),
        sizes_(padded(n_)),
        sample_(indices(sample, n_)),
        sampled_(rank_, sample_.size()) {
    require(floor_.size() == d_ && unit_.size() == d_ && axes_.n() == d_ && rank_ <= d_,
            "The frame has other coordinates than the data.");
    require(whitened_.rows() == rank_ && whitened_.n() == n_ && whole.shape(0) == n_,
            "Each row needs whitened coordinates and a mass.");
    for (size_t row = 0; row < n_; ++row) {
      require(whole(row) >= 0 && whole(row) <= (int64_t{3} << 61) - total_,
              "A mass is out of range.");
      total_ += whole_[row] = whole(row);
      coarse_[row] = static_cast<double>(whole(row) >> 10);
    }
    for (size_t j = 0; j < d_; ++j) {
      for (size_t row = 0; row < n_; ++row) sizes_[row] += std::abs(columns_[j][row]) / unit_[j];
    }
    if (sample_.empty()) return;
    by_row_.assign(n_ * d_, 0);
    for (size_t at = 0; at < n_ * d_; ++at) by_row_[at] = columns_[at % d_][at / d_];
    for (size_t j = 0; j < rank_; ++j) {
      for (size_t at = 0; at < sample_.size(); ++at) sampled_[j][at] = whitened_[j][sample_[at]];
    }
  }

  // Three rows: each point's least binned mass, which side of which direction has it, and a mass
  // that this half-space certainly holds.
  nb::ndarray<nb::numpy, int64_t> lightest_of_pool(const Input<double, 2>& whitened,
                                                   const Input<double, 2>& pool,
                                                   size_t bins) const {
    const Table points(whitened);
    const size_t m = checked_rows(whitened.shape(1));
    require(points.rows() == rank_ && pool.shape(1) == rank_, "The coordinates do not match.");
    Numbers above(checked_bins(bins) + 1);
    return output<int64_t>(3, m, [&](int64_t* out) {
      Buffer<int32_t> cells(padded(std::max(n_, m)));
      Numbers least(m, kInfinity);
      InterruptCheck check_interrupt;
      std::fill_n(out, 3 * m, 0);
      for (size_t k = 0; k < pool.shape(0); ++k) {
        find_cells(whitened_, &pool(k, 0), rank_, n_, bins, cells.data());
        masses_above(cells.data(), coarse_.data(), n_, bins, above.data());
        find_cells(points, &pool(k, 0), rank_, m, bins, cells.data());
        for (size_t at = 0; at < m; ++at) {
          const double* edges = &above[cells[at]];
          const double upper = edges[0], lower = above[0] - edges[1];
          if (lesser(upper, lower) >= least[at]) continue;
          least[at] = lesser(upper, lower);
          out[at] = static_cast<int64_t>(least[at]);
          out[m + at] = static_cast<int64_t>(2 * k) + (lower < upper ? 1 : 0);
          out[2 * m + at] = static_cast<int64_t>(least[at] - (edges[0] - edges[1])) << 10;
        }
        check_interrupt((n_ + m) * rank_);
      }
    });
  }

  // `known` has for each point a bound on its depth, and a mass that its start certainly holds.
  nb::ndarray<nb::numpy, int64_t> lightest_masses(const Input<double, 2>& points,
                                                  const Input<double, 2>& whitened,
                                                  const Input<double, 2>& starts,
                                                  const Input<int64_t, 2>& known,
                                                  const Numbers& widths, size_t n_near,
                                                  bool two_starts) const {
    const size_t m = points.shape(0);
    require(points.shape(1) == d_ && whitened.shape(1) == rank_ && starts.shape(1) == rank_ &&
                known.shape(1) == 2,
            "The coordinates do not match.");
    require(whitened.shape(0) == m && starts.shape(0) == m && known.shape(0) == m,
            "Each point needs a start.");
    require(sample_.empty() || n_near < sample_.size(), "The sample is too small.");
    return output<int64_t>(1, m, [&](int64_t* out) {
      Workspace work(*this);
      std::vector<PointSearch> searches;
      for (size_t first = 0; first < m; first += kPointsAtOnce) {
        searches.clear();
        for (size_t at = first; at < std::min(first + kPointsAtOnce, m); ++at) {
          out[at] = known(at, 0);
          Numbers start(&starts(at, 0), &starts(at, 0) + rank_);
          searches.push_back(
              {&points(at, 0), &whitened(at, 0), start, start, known(at, 1), out + at});
        }
        if (!widths.empty()) {
          if (!sample_.empty()) find_near(searches, n_near, work);
          for (PointSearch& search : searches) turn(search, widths, two_starts, work);
          measure_halfspaces(searches);
        }
        for (PointSearch& search : searches) {
          search.normal = search.start;
          search.settled = search.certain >= *search.mass;
        }
        measure_halfspaces(searches);
        work.check_interrupt(kPointsAtOnce * n_ * d_);
      }
    });
  }

 private:
  // Cache blocking: so many points pass over each tile of rows.
  static constexpr size_t kPointsAtOnce = 64, kTile = 256;

  // One point's search.
  struct PointSearch {
    const double *point, *whitened;
    Numbers start, normal;
    int64_t certain, *mass;
    bool settled = false;
    // Among many rows: those near the boundary, and whether each of the sample stands for others.
    std::vector<uint32_t> near{};
    std::vector<bool> counts{};
  };

  struct Workspace {
    explicit Workspace(const Cloud& cloud)
        : rays(cloud.rank_, cloud.sample_.empty() ? cloud.n_ : 2 * cloud.sample_.size()),
          steps(cloud.d_, kStep),
          gathered(cloud.d_, 2 * cloud.sample_.size()),
          heights(2, cloud.sample_.size()) {}
    Rays rays;
    Table steps, gathered, heights;
    InterruptCheck check_interrupt;
  };

  Numbers outwards(const PointSearch& search) const {
    Numbers normal(search.whitened, search.whitened + rank_);
    make_unit(normal.data(), rank_);
    return normal;
  }

  // Coordinate j of some rows less the point's, and its error.
  std::pair<Reals, Reals> offsets(Reals values, const double* point, size_t j) const {
    const Reals errors =
        rounding_ * magnitude(values) + (rounding_ * std::abs(point[j]) + 2 * floor_[j]);
    return {snap(values - point[j], errors), errors};
  }

  void find_near(std::vector<PointSearch>& searches, size_t n_near, Workspace& work) const {
    const size_t size = sample_.size();
    Numbers limits, levels;
    for (PointSearch& search : searches) {
      std::array starts{search.start, outwards(search)};
      make_unit(starts[0].data(), rank_);
      std::array<ptrdiff_t, 2> inside{};
      for (size_t k = 0; k < 2; ++k) {
        double *heights = work.heights[k],
               level = inner_product(starts[k].data(), search.whitened, rank_);
        each_combined(sampled_, starts[k].data(), rank_, 0, size,
                      [=](size_t at, Reals sums) { store(heights + at, sums - level); });
        inside[k] = std::count_if(heights, heights + size, [](double one) { return one >= 0; });
      }
      const size_t best = inside[1] < inside[0] ? 1 : 0;
      double *gaps = work.heights[best], *ordered = work.heights[1 - best];
      for (size_t at = 0; at < size; ++at) ordered[at] = gaps[at] = greater(std::abs(gaps[at]), 0.);
      std::nth_element(ordered, ordered + n_near, ordered + size);
      limits.push_back(ordered[n_near] * (1 - 1e-6));
      search.normal = starts[best];
      levels.push_back(inner_product(search.normal.data(), search.whitened, rank_));
      search.counts.resize(size);
      for (size_t at = 0; at < size; ++at) search.counts[at] = gaps[at] >= limits.back();
    }
    std::array<double, kTile + kLanes> found{};
    for (size_t first = 0; first < n_; first += kTile) {
      for (size_t k = 0; k < searches.size(); ++k) {
        size_t count = 0;
        const double level = levels[k], limit = limits[k];
        each_combined(
            whitened_, searches[k].normal.data(), rank_, first, std::min(first + kTile, n_),
            [&, numbers = lane_numbers()](size_t at, Reals heights) {
              const auto is_near = (magnitude(heights - level) < limit) & (load(&coarse_[at]) > 0);
              count += store_selected(&found[count], numbers + static_cast<double>(at), is_near);
            });
        std::vector<uint32_t>& near = searches[k].near;
        near.insert(near.end(), found.begin(), found.begin() + std::min(count, size - near.size()));
      }
    }
  }

  // The masses of the rows that a point turns among, and a table of those rows.
  std::pair<const Table*, size_t> working_rows(const PointSearch& search, Workspace& work) const {
    double* masses = work.rays.masses.data();
    if (sample_.empty()) {
      std::copy_n(coarse_.data(), n_, masses);
      return {&columns_, n_};
    }
    const size_t size = sample_.size(), last = search.near.size() == size ? search.near.back() : n_;
    const int64_t each = (total_ >> 10) / static_cast<int64_t>(size);
    size_t count = 0;
    const auto add = [&](size_t row, double mass) {
      for (size_t j = 0; j < d_; ++j) work.gathered[j][count] = by_row_[row * d_ + j];
      masses[count++] = mass;
    };
    for (size_t at = 0; at < size; ++at) {
      if (search.counts[at] || sample_[at] > last) add(sample_[at], static_cast<double>(each));
    }
    for (const uint32_t row : search.near) add(row, coarse_[row]);
    return {&work.gathered, count};
  }

  // Writes the rays, and returns the mass at the point itself.
  double cast_rays(const Table& rows, size_t count, const double* point, Workspace& work) const {
    Reals own{};
    const double far = std::numeric_limits<double>::max() / 8;
    std::fill(&work.rays.masses[count], &work.rays.masses[padded(count)], 0.0);
    for (size_t first = 0; first < count; first += kStep) {
      for (size_t at = 0; at < kStep; at += kLanes) {
        Reals longest{};
        for (size_t j = 0; j < d_; ++j) {
          const Reals step = offsets(load(rows[j] + first + at), point, j).first * (1 / unit_[j]);
          store(work.steps[j] + at, clamped(step, -far, far));
          longest = greater(longest, magnitude(step));
        }
        own += longest > 0 ? Reals{} : load(&work.rays.masses[first + at]);
        const Reals factor = 1 / clamped(longest, 1e-300, far);
        for (size_t j = 0; j < d_; ++j)
          store(work.steps[j] + at, load(work.steps[j] + at) * factor);
      }
      for (size_t j = 0; j < rank_; ++j)
        store(work.rays.rays[j] + first, combined(work.steps, axes_[j], d_, 0));
    }
    return pairwise_sum(own);
  }

  void turn(PointSearch& search, const Numbers& widths, bool two_starts, Workspace& work) const {
    Rays& rays = work.rays;
    const auto [rows, count] = working_rows(search, work);
    const double own = cast_rays(*rows, count, search.point, work);
    // No half-space holds less than the point itself.
    search.settled = sample_.empty() && static_cast<double>(*search.mass >> 10) <= own;
    if (search.settled) return;
    rays.sphere(rank_, count);
    Numbers& best = search.normal = search.start;
    Numbers other = outwards(search);
    rays.to_sphered(best.data());
    rays.to_sphered(other.data());
    double least = rays.mass_inside(best.data());
    const auto consider = [&](double mass) {
      if (mass < least) best = other;
      least = lesser(least, mass);
    };
    consider(rays.mass_inside(other.data()));
    rays.opposite_to_mean(other.data());
    if (!two_starts) consider(rays.mass_inside(other.data()));
    least = rays.turn(best.data(), widths, own);
    if (two_starts && least > own) consider(rays.turn(other.data(), widths, own));
    rays.from_sphered(best.data());
    work.check_interrupt(count * rank_ * widths.size());
  }

  // Lowers each unsettled search's mass to that of its normal's half-space. Only in a tile with a
  // row within rounding of the boundary is the point subtracted from each row first.
  void measure_halfspaces(const std::vector<PointSearch>& searches) const {
    struct Boundary {
      const PointSearch* search;
      Numbers functional;
      double level = 0, per_size = 0, doubt = 0;
      int64_t mass = 0;
    };
    const double eps = std::numeric_limits<double>::epsilon(), dims = static_cast<double>(d_);
    const double relative = 4 * rounding_ + (3 * dims + 4) * eps;
    std::vector<Boundary> boundaries;
    for (const PointSearch& search : searches) {
      if (search.settled) continue;
      Boundary one{&search, Numbers(d_)};
      double *c = one.functional.data(), largest = 0;
      for (size_t j = 0; j < rank_; ++j) add_multiple(search.normal[j], axes_[j], d_, c);
      for (size_t j = 0; j < d_; ++j) largest = greater(largest, std::abs(c[j] /= unit_[j]));
      for (size_t j = 0; j < d_; ++j) {
        c[j] = divided(c[j], largest);
        one.level += c[j] * search.point[j];
        one.per_size = greater(one.per_size, relative * std::abs(c[j]) * unit_[j]);
        one.doubt += std::abs(c[j]) * (relative * std::abs(search.point[j]) + 8 * floor_[j]);
      }
      boundaries.push_back(std::move(one));
    }
    using Longs = Vector<int64_t>;
    for (size_t first = 0; first < n_; first += kTile) {
      const size_t end = std::min(first + kTile, n_);
      for (Boundary& one : boundaries) {
        const double *c = one.functional.data(), level = one.level;
        const Reals per_size = all(one.per_size), doubt = all(one.doubt);
        Longs held{};
        Reals clearance = all(kInfinity);
        each_combined(columns_, c, d_, first, end, [&](size_t at, Reals heights) {
          const Reals clear =
              magnitude(heights - level) - multiply_add(per_size, load(&sizes_[at]), doubt);
          clearance = lesser(clearance, clear);
          held += heights < level ? Longs{} : load<Longs>(&whole_[at]);
        });
        if (any_of(!(clearance > 0))) {
          held = Longs{};
          for (size_t at = first; at < end; at += kLanes) {
            Reals heights{}, slack{};
            for (size_t j = 0; j < d_; ++j) {
              const auto [steps, errors] = offsets(load(columns_[j] + at), one.search->point, j);
              heights += c[j] * steps;
              slack += std::abs(c[j]) * (2 * errors + dims * eps * magnitude(steps));
            }
            held += heights < -slack ? Longs{} : load<Longs>(&whole_[at]);
          }
        }
        for (size_t lane = 0; lane < kLanes; ++lane) one.mass += held[lane];
      }
    }
    for (const Boundary& one : boundaries)
      *one.search->mass = std::min(*one.search->mass, one.mass);
  }

  Table columns_, axes_, whitened_;
  size_t d_, n_, rank_;
  Numbers floor_, unit_, by_row_;
  double rounding_;
  int64_t total_ = 0;
  Buffer<int64_t> whole_;
  // The sizes bound each row's products with a functional.
  Buffer<double> coarse_, sizes_;
  std::vector<uint32_t> sample_;
  Table sampled_;
};

}  // namespace

void bind_directions(nb::module_& module) {
  nb::class_<Cloud>(module, "Cloud")
      .def(nb::init<Input<double, 2>, Numbers, double, Numbers, Input<double, 2>, Input<double, 2>,
                    Input<int64_t, 1>, Codes>())
      .def("lightest_of_pool", &Cloud::lightest_of_pool)
      .def("lightest_masses", &Cloud::lightest_masses);
}

}  // namespace JAXBOOT_VARIANT
