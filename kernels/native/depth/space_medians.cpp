// An approximate Tukey median above two dimensions: see depth/space_medians.py.
#include "depth/profiles.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// One thread's search among whitened rows. Those of no mass are left out.
class MedianAscent {
 public:
  MedianAscent(const Input<double, 3>& starts, size_t n, size_t bins)
      : starts_(starts),
        d_(checked_rows(starts.shape(2))),
        size_(checked_rows(starts.shape(1))),
        bins_(checked_bins(bins)),
        rows_(d_, n),
        pool_(d_, starts.shape(0) * size_),
        rays_(d_, n),
        masses_(n),
        depths_(n),
        held_(padded(pool_.n())),
        profiles_(pool_.n() * (bins + 1)),
        cells_(padded(n)) {}

  // Writes the point, its depth, and each row's.
  void climb(const double* rows, const double* masses, size_t n, size_t rank, const Numbers& widths,
             const double* strides, double* out) {
    std::fill_n(out, d_ + 1 + n, 0.0);
    rank_ = rank;
    live_.clear();
    total_ = 0;
    for (size_t row = 0; row < n; ++row) {
      if (!(masses[row] > 0)) continue;
      for (size_t j = 0; j < rank; ++j) rows_[j][live_.size()] = rows[row * d_ + j];
      total_ += masses_[live_.size()] = masses[row];
      live_.push_back(row);
    }
    if (live_.empty()) return;
    std::fill_n(depths_.data(), live_.size(), total_);
    Numbers point(rank);
    const size_t rounds = starts_.shape(0);
    for (size_t round = 0; round < rounds; ++round) {
      add_to_pool(round, point, widths);
      ascend(point, (round + 1) * size_, strides[round]);
      if (round + kAveragedRounds >= rounds)
        add_multiple(1.0 / kAveragedRounds, point.data(), rank, out);
    }
    out[d_] = halfspace_masses(out, rounds * size_);
    for (size_t at = 0; at < live_.size(); ++at) out[d_ + 1 + live_[at]] = depths_[at];
  }

 private:
  static constexpr size_t kSteps = 16, kAveragedRounds = 5;
  static constexpr double kSoftness = 0.8, kDecay = 0.2, kNudge = 1e-3, kTrustRadius = 4,
                          kGrid = 0x1p12;

  void add_to_pool(size_t round, const Numbers& point, const Numbers& widths) {
    const size_t count = live_.size();
    for (size_t j = 0; j < rank_; ++j) {
      for (size_t at = 0; at < count; ++at) rays_.rays[j][at] = rows_[j][at] - point[j];
    }
    std::copy_n(masses_.data(), count, rays_.masses.data());
    rays_.sphere(rank_, count);
    Numbers normal(rank_);
    for (size_t k = 0; k < size_; ++k) {
      std::copy_n(&starts_(round, k, 0), rank_, normal.data());
      make_unit(normal.data(), rank_);
      if (k == 0) {
        for (size_t j = 0; j < rank_; ++j) normal[j] = point[j] + kNudge * normal[j];
        rays_.to_sphered(normal.data());
      }
      if (rank_ > 0) rays_.turn(normal.data(), widths, -1);
      for (double& part : normal) part = std::nearbyint(part * kGrid);
      rays_.from_sphered(normal.data());
      make_unit(normal.data(), rank_);
      const size_t place = round * size_ + k;
      for (size_t j = 0; j < rank_; ++j) pool_[j][place] = normal[j];
      double* above = &profiles_[place * (bins_ + 1)];
      find_cells(rows_, normal.data(), rank_, count, bins_, cells_.data());
      masses_above(cells_.data(), masses_.data(), count, bins_, above);
      for (size_t at = 0; at < count; ++at) {
        const double* edges = above + cells_[at];
        depths_[at] = lesser(depths_[at], lesser(edges[0], total_ - edges[1]));
      }
      check_interrupt_(count * rank_ * widths.size());
    }
  }

  // The masses above a point along the first `count` of the pool, and the least of them.
  double halfspace_masses(const double* point, size_t count) {
    each_combined(pool_, point, rank_, 0, count, [this](size_t at, Reals heights) {
      store(&held_[at], place_of(heights, bins_));
    });
    double least = kInfinity;
    for (size_t k = 0; k < count; ++k) {
      const auto cell = static_cast<int32_t>(held_[k]);
      const double* edges = &profiles_[k * (bins_ + 1) + cell];
      least = lesser(least, held_[k] = edges[0] + (held_[k] - cell) * (edges[1] - edges[0]));
    }
    std::fill(&held_[count], &held_[padded(count)], kInfinity);
    return least;
  }

  void ascend(Numbers& point, size_t count, double stride) {
    Numbers mean(rank_), slope(rank_), way(rank_);
    const Numbers start = point;
    const double radius = kTrustRadius * stride;
    const double shrinking = std::pow(kDecay, 1.0 / kSteps);
    for (size_t step = 0; step < kSteps; ++step, stride *= shrinking) {
      const double least = halfspace_masses(point.data(), count),
                   per_gap = 1 / (kSoftness * stride * total_);
      const double pulled = sum_over(count, [=, pulls = held_.data()](size_t at) {
        const Reals root = 1 / (1 + (load(pulls + at) - least) * per_gap), square = root * root;
        store(pulls + at, square * square);
        return square * square;
      });
      products(pool_, rank_, held_.data(), count, slope.data());
      const double length = stride * std::sqrt(static_cast<double>(rank_));
      add_multiple(-length / pulled, slope.data(), rank_, way.data());
      const double excess =
          greater(std::sqrt(inner_product(way.data(), way.data(), rank_)) / radius, 1.0);
      for (size_t j = 0; j < rank_; ++j) point[j] = start[j] + (way[j] /= excess);
      if (2 * step >= kSteps) add_multiple(2.0 / kSteps, point.data(), rank_, mean.data());
    }
    point = mean;
  }

  const Input<double, 3>& starts_;
  size_t d_, size_, bins_, rank_ = 0;
  double total_ = 0;
  Table rows_, pool_;
  Rays rays_;
  Buffer<double> masses_, depths_, held_, profiles_;
  Buffer<int32_t> cells_;
  std::vector<size_t> live_;
  InterruptCheck check_interrupt_;
};

nb::ndarray<nb::numpy, double> climbed(const Input<double, 3>& rows, const Input<double, 2>& masses,
                                       const Codes& ranks, const Input<double, 2>& widths,
                                       const Input<double, 2>& strides, size_t bins,
                                       const Input<double, 3>& starts) {
  const size_t batch = rows.shape(0), n = checked_rows(rows.shape(1)), d = rows.shape(2);
  require(masses.shape(0) == batch && masses.shape(1) == n, "Each row needs a mass.");
  require(ranks.shape(0) == batch && widths.shape(0) == batch && strides.shape(0) == batch,
          "Each vector needs a rank and its schedules.");
  require(starts.shape(2) == d && checked_rows(strides.shape(1)) == starts.shape(0),
          "Each round needs its starts.");
  const std::vector<uint32_t> checked = indices(ranks, d + 1);
  return output<double>(batch, d + 1 + n, [&](double* out) {
    MedianAscent ascent(starts, n, bins);
    for (size_t at = 0; at < batch; ++at) {
      const double* first = widths.data() + at * widths.shape(1);
      ascent.climb(&rows(at, 0, 0), &masses(at, 0), n, checked[at],
                   {first, first + widths.shape(1)}, &strides(at, 0), out + at * (d + 1 + n));
    }
  });
}

}  // namespace

void bind_space_medians(nb::module_& module) { module.def("climbed", climbed); }

}  // namespace JAXBOOT_VARIANT
