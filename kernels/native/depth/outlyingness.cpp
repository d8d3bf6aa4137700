// Medians and MADs along directions: see depth/weighted_rows.py and depth/outlyingness.py.
#include "depth/selection.hpp"
#include "depth/turning.hpp"

namespace JAXBOOT_VARIANT {
namespace {

nb::ndarray<nb::numpy, double> quantile_ends(const Input<double, 3>& values,
                                             const Input<double, 3>& weights,
                                             const Input<double, 2>& levels) {
  const size_t batch = values.shape(0), k = values.shape(1), n = checked_rows(values.shape(2));
  const bool shared = weights.shape(1) == 1;
  require(weights.shape(0) == batch && (shared || weights.shape(1) == k) && weights.shape(2) == n,
          "Each value needs a weight.");
  require(levels.shape(0) == batch && levels.shape(1) == 2, "Each vector needs two levels.");
  return output<double>(batch * k, 2, [&](double* out) {
    Table copies(2, n);
    Selector selector(n);
    InterruptCheck check_interrupt;
    double total = 0;
    for (size_t row = 0; row < batch * k; ++row) {
      std::copy_n(values.data() + row * n, n, copies[0]);
      if (!shared || row % k == 0) {
        std::copy_n(weights.data() + (shared ? row / k : row) * n, n, copies[1]);
        total = sum(copies[1], n);
      }
      const auto ends = selector.ends(copies[0], copies[1], n, total, total * levels(row / k, 0),
                                      total * levels(row / k, 1));
      std::copy_n(ends.begin(), 2, out + 2 * row);
      check_interrupt(n);
    }
  });
}

// Weighted rows, and one thread's room to project them.
class Projector {
 public:
  // `tie` is the relative gap within which the weight counts as evenly split.
  Projector(const Input<double, 2>& columns, const Input<double, 1>& weights, double tie)
      : rows_(columns), d_(rows_.rows()), n_(rows_.n()), work_(4, n_), selector_(n_), tie_(tie) {
    require(weights.shape(0) == n_, "Each row needs a weight.");
    std::copy_n(weights.data(), n_, work_[kWeights]);
    total_ = sum(work_[kWeights], n_);
  }

  // Writes the median and the MAD along each of `count` functionals. Several pass over the rows
  // together, since those may not fit in the cache.
  void summarize(const double* functionals, size_t count, double* out) {
    Table heights(std::min(count, kAtOnce), n_);
    for (size_t first = 0; first < count; first += kAtOnce) {
      const size_t some = std::min(count - first, kAtOnce);
      for (size_t tile = 0; tile < n_; tile += kTile) {
        for (size_t k = 0; k < some; ++k)
          project(functionals + (first + k) * d_, tile, std::min(tile + kTile, n_), heights[k]);
      }
      for (size_t k = 0; k < some; ++k, out += 2)
        std::tie(out[0], out[1]) = median_and_mad(heights[k]);
      check_interrupt_(some * n_ * d_);
    }
  }

  // Leaves the most outlying direction met in `best`, which comes as one start.
  void turn(const double* point, double* best, const double* other, const Numbers& angles) {
    Numbers normal(best, best + d_), second(other, other + d_), move(d_), slope(d_);
    to_grid(normal);
    to_grid(second);
    std::copy(normal.begin(), normal.end(), best);
    double most = 0, centre = 0, per_mad = 0, own = 0;
    const auto look = [&](const double* direction) {
      project(direction, 0, n_, work_[kHeights]);
      std::tie(centre, per_mad) = median_and_mad(work_[kHeights]);
      per_mad = 1 / greater(per_mad, kLeastMad);
      own = (inner_product(direction, point, d_) - centre) * per_mad;
      const bool better = std::abs(own) > most * (1 + kLeastMad);
      if (better) {
        most = std::abs(own);
        std::copy_n(direction, d_, best);
      }
      return better;
    };
    look(normal.data());
    if (look(second.data())) {
      normal = second;
    } else {
      look(normal.data());
    }
    for (const double angle : angles) {
      smoothed_gradient(centre, per_mad, own, 1 / (kBandwidth * angle), slope.data());
      for (size_t j = 0; j < d_; ++j) slope[j] = point[j] - slope[j];
      add_multiple(-inner_product(slope.data(), normal.data(), d_), normal.data(), d_,
                   slope.data());
      const double length = std::sqrt(inner_product(slope.data(), slope.data(), d_)) +
                            kLeastMad * (1 + std::abs(own));
      for (size_t j = 0; j < d_; ++j) {
        move[j] = kMomentum * move[j] + slope[j] / (own < 0 ? -length : length);
        normal[j] += angle * move[j];
      }
      make_unit(normal.data(), d_);
      to_grid(normal);
      to_grid(move);
      look(normal.data());
    }
    check_interrupt_(angles.size() * n_ * d_);
  }

 private:
  static constexpr size_t kWeights = 0, kHeights = 1, kGaps = 2, kEdges = 3;
  static constexpr size_t kAtOnce = 8, kTile = 256, kManyRows = 8192, kSubsampleStride = 23;
  static constexpr double kGrid = 0x1p20, kStandardErrors = 5;
  static constexpr double kBandwidth = 4, kMomentum = 0.5, kLeastMad = 1e-6, kFar = 1e4;

  void project(const double* functional, size_t first, size_t end, double* heights) const {
    each_combined(rows_, functional, d_, first, end,
                  [=](size_t at, Reals sums) { store(heights + at, sums); });
  }

  static void to_grid(Numbers& values) {
    for (double& value : values) value = std::nearbyint(value * kGrid) / kGrid;
  }

  // The search starts from the last median and MAD, or among many rows from those of a subsample.
  std::pair<double, double> median_and_mad(const double* heights) {
    double *gaps = work_[kGaps], *weights = work_[kWeights], error = 1 / std::sqrt(n_);
    if (n_ >= kManyRows) {
      size_t count = 0;
      for (size_t at = 0; at < n_; at += kSubsampleStride, ++count) {
        gaps[count] = heights[at];
        work_[kEdges][count] = weights[at];
      }
      std::fill_n(work_[kEdges] + count, kStep, 0.0);
      last_ = median_and_mad_near(gaps, work_[kEdges], count, sum(work_[kEdges], count), kInfinity);
      error = 1 / std::sqrt(count);
    }
    return last_ = median_and_mad_near(heights, weights, n_, total_,
                                       kStandardErrors * error * last_.second);
  }

  // Quickest if both are within `radius` of the last ones.
  std::pair<double, double> median_and_mad_near(const double* heights, const double* weights,
                                                size_t n, double total, double radius) {
    const auto median = [&](const double* values, double guess) {
      const auto [low, high] =
          selector_.ends_near(values, weights, n, total, total * (1 - tie_) / 2,
                              total * (1 + tie_) / 2, {guess - radius, guess + radius});
      return (low + high) / 2;
    };
    const double centre = median(heights, last_.first);
    double* gaps = work_[kGaps];
    for (size_t at = 0; at < n; at += kLanes)
      store(gaps + at, magnitude(load(heights + at) - centre));
    return {centre, median(gaps, last_.second)};
  }

  // The gradient of median + own * MAD in the direction, with both smoothed by a kernel.
  void smoothed_gradient(double centre, double per_mad, double own, double per_width, double* out) {
    const double *heights = work_[kHeights], *weights = work_[kWeights];
    double *middles = work_[kGaps], *edges = work_[kEdges];
    const size_t end = padded(n_);
    Reals at_middle{}, at_edges{}, lean{};
    for (size_t at = 0; at < end; at += kLanes) {
      const Reals scores = clamped((load(heights + at) - centre) * per_mad, -kFar, kFar);
      const auto falling = [=](Reals gaps) {
        const Reals root = multiply_add(gaps * per_width, gaps * per_width, all(1.0));
        return root * root;
      };
      const Reals a = falling(scores), b = falling(magnitude(scores) - 1);
      const Reals shared = load(weights + at) / (a * b);
      const Reals edge = shared * a * clamped(scores, -1.0, 1.0);
      store(middles + at, shared * b);
      store(edges + at, edge);
      at_middle += shared * b;
      at_edges += shared * a;
      lean += edge;
    }
    const double of_edges = divided(own, pairwise_sum(at_edges));
    const double of_middle = divided(1 - of_edges * pairwise_sum(lean), pairwise_sum(at_middle));
    for (size_t at = 0; at < end; ++at)
      middles[at] = of_middle * middles[at] + of_edges * edges[at];
    products(rows_, d_, middles, n_, out);
  }

  Table rows_;
  size_t d_, n_;
  Table work_;
  Selector selector_;
  double tie_, total_ = 0;
  std::pair<double, double> last_{};
  InterruptCheck check_interrupt_;
};

nb::ndarray<nb::numpy, double> medians_and_mads(const Input<double, 2>& functionals,
                                                const Input<double, 2>& columns,
                                                const Input<double, 1>& weights, double tie) {
  require(functionals.shape(1) == columns.shape(0), "The coordinates do not match.");
  return output<double>(functionals.shape(0), 2, [&](double* out) {
    Projector(columns, weights, tie).summarize(functionals.data(), functionals.shape(0), out);
  });
}

nb::ndarray<nb::numpy, double> turned_outwards(const Input<double, 2>& points,
                                               const Input<double, 3>& starts,
                                               const Input<double, 2>& columns,
                                               const Input<double, 1>& weights,
                                               const Numbers& angles, double tie) {
  const size_t m = points.shape(0), d = columns.shape(0);
  require(
      points.shape(1) == d && starts.shape(0) == 2 && starts.shape(1) == m && starts.shape(2) == d,
      "The coordinates do not match.");
  return output<double>(m, d, [&](double* out) {
    Projector projector(columns, weights, tie);
    std::copy_n(starts.data(), m * d, out);
    for (size_t at = 0; at < m; ++at)
      projector.turn(&points(at, 0), out + at * d, &starts(1, at, 0), angles);
  });
}

}  // namespace

void bind_outlyingness(nb::module_& module) {
  module.def("quantile_ends", quantile_ends);
  module.def("medians_and_mads", medians_and_mads);
  module.def("turned_outwards", turned_outwards);
}

}  // namespace JAXBOOT_VARIANT
