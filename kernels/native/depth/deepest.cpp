// The deepest observation of the plane: see depth/deepest.py.
#include <atomic>

#include "depth/angles.hpp"
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// The sweep's events about each observation, made when first wanted. Threads share them without a
// lock, which a fork could leave held.
class SweepCache {
 public:
  explicit SweepCache(size_t n) : known_(n), room_(static_cast<int64_t>(kMostEvents / n)) {}
  SweepCache(const SweepCache&) = delete;
  SweepCache& operator=(const SweepCache&) = delete;
  ~SweepCache() {
    for (const auto& events : known_) delete events.load();
  }

  const SweepEvents* find(size_t row) const { return known_[row].load(); }

  void offer(size_t row, const SweepEvents& events) {
    if (room_.fetch_sub(1) <= 0) return;
    const SweepEvents* old = nullptr;
    const auto* copy = new SweepEvents(events);
    if (!known_[row].compare_exchange_strong(old, copy)) delete copy;
  }

 private:
  static constexpr size_t kMostEvents = size_t{1} << 26;
  std::vector<std::atomic<const SweepEvents*>> known_;
  std::atomic<int64_t> room_;
};

// A row's depth is at most the mass on either side of it along any axis, and few rows are left
// whose bound reaches the best depth. `cells` is that of `Strips`, and the central rows come first
// in `order`. With `narrow`, continuous weights are rounded to 32 bits, as float32 ones are in JAX.
class DeepestPoints : public Estimator {
 public:
  DeepestPoints(std::shared_ptr<Plane> plane, const Input<double, 2>& columns, const Codes& order,
                const Input<int32_t, 3>& cells, double rounding, bool narrow)
      : Estimator(plane->n(), 2),
        plane_(std::move(plane)),
        columns_(columns),
        order_(indices(order, n)),
        cells_(indices(cells, n + 64)),
        axes_(checked_rows(cells.shape(2))),
        rounding_(rounding),
        narrow_(narrow),
        cache_(n) {
    require(plane_->d() == 2 && columns_.rows() == 2, "The data must have two columns.");
    require(columns_.n() == n && order_.size() == n && cells.shape(0) == 3 && cells.shape(1) == n,
            "Each row needs a value, a place and its cells.");
    require(rounding >= 0 && rounding < 0.1, "The rounding is out of range.");
    span_ = *std::max_element(cells_.begin(), cells_.end()) + size_t{2};
  }

  void values(BatchDraws& draws, double* out) const override {
    draws.sampler.counts || narrow_ ? in_lanes<int32_t>(draws, out) : in_lanes<int64_t>(draws, out);
  }

 private:
  template <class T>
  void in_lanes(BatchDraws& draws, double* out) const {
    using V = Vector<T>;
    constexpr size_t kWidth = kBytes / sizeof(T);
    Table weights(std::min(kWidth, draws.count), n);
    Buffer<T> rounded((kWidth - 1) * n + padded(n));
    Buffer<V> whole(n), below(axes_ * span_);
    std::vector<std::array<T, kWidth>> masses;
    std::optional<AngularSweep> sweep;
    SweepEvents spare;
    std::vector<uint32_t> swept;
    for (size_t first = 0; first < draws.count; first += kWidth) {
      const size_t size = std::min(kWidth, draws.count - first);
      V tie{}, total{}, best = V{} - 1;
      for (size_t lane = 0; lane < size; ++lane) {
        const double* drawn = draws.weights_into(first + lane, weights[lane]);
        tie[lane] = to_integers(drawn, draws.sampler.counts, &rounded[lane * n]);
      }
      for (size_t row = 0; row < n; ++row) {
        V masses_here{};
#pragma GCC unroll 16
        for (size_t lane = 0; lane < kWidth; ++lane) masses_here[lane] = rounded[lane * n + row];
        total += whole[row] = masses_here;
      }
      cumulate(whole.data(), below.data());
      swept.clear();
      masses.clear();
      for (const uint32_t row : order_) {
        V eligible = may_reach(row, below.data(), total, best - tie);
        if (!any_of(eligible)) continue;
        for (size_t lane = 0; lane < kWidth; ++lane) {
          if (lane >= size || !(weights[lane][row] > 0)) eligible[lane] = 0;
        }
        if (!any_of(eligible)) continue;
        const V found =
            least_mass(events_about(row, sweep, spare), whole.data(), total) | ~eligible;
        best = greater(best, found);
        masses.push_back(bits_as<std::array<T, kWidth>>(found));
        swept.push_back(row);
        draws.check_interrupt(4 * n);
        // A lane with no weight must not keep every row a candidate.
        best = total > 0 ? best : V{} + std::numeric_limits<T>::max();
      }
      for (size_t lane = 0; lane < size; ++lane) {
        const T least = greater<T>(best[lane] - tie[lane], 0);
        const auto chosen = [&](size_t at) { return masses[at][lane] >= least; };
        mean_of(swept, chosen, weights[lane], out + 2 * (first + lane));
      }
    }
  }

  // As in base/integer_weights.py. Gives the gap within which two sums tie.
  template <class T>
  T to_integers(const double* weights, bool counts, T* out) const {
    const double top = sizeof(T) == 4 ? 0x1p29 : 0x1p61, total = sum(weights, n);
    require(total < kInfinity, "A weight is not finite.");
    const double factor = top / greater(power_of_two(total), 0x1p-900);
    if (counts) {
      for (size_t row = 0, end = n; row < end; ++row)
        out[row] = static_cast<T>(weights[row] * factor);
      return 0;
    }
    const double moved = sum_over(n, [=](size_t at) {
      const Reals scaled = load(weights + at) * factor, nearest = nearest_integers(scaled);
      for (size_t lane = 0; lane < kLanes; ++lane) out[at + lane] = static_cast<T>(nearest[lane]);
      return magnitude(nearest - scaled);
    });
    return static_cast<T>(moved + 4 * rounding_ * top);
  }

  // Along each axis, the mass below each cell.
  template <class V>
  void cumulate(const V* whole, V* below) const {
    const size_t axes = axes_, span = span_;
    std::fill_n(below, axes * span, V{});
    const uint32_t* cell = cells_.data();
    for (size_t row = 0, end = n; row < end; ++row) {
      const V mass = whole[row];
      for (size_t axis = 0; axis < axes; ++axis) below[axis * span + 1 + *cell++] += mass;
    }
    for (V* sums = below; sums < below + axes * span; sums += span) {
      std::partial_sum(sums, sums + span, sums);
    }
  }

  // The lanes in which the row's depth may reach `wanted`.
  template <class V>
  V may_reach(size_t row, const V* below, V total, V wanted) const {
    const uint32_t *low = &cells_[(n + row) * axes_], *high = &cells_[(2 * n + row) * axes_];
    V bound = total;
    for (size_t axis = 0; axis < axes_; ++axis, below += span_) {
      bound = lesser(bound, lesser(below[high[axis] + 1], total - below[low[axis]]));
    }
    return bound >= wanted;
  }

  const SweepEvents& events_about(size_t row, std::optional<AngularSweep>& sweep,
                                  SweepEvents& spare) const {
    if (const SweepEvents* known = cache_.find(row)) return *known;
    if (!sweep) sweep.emplace(n);
    const std::array point{plane_->coordinates[0][row], plane_->coordinates[1][row]};
    plane_->offsets(point.data(), sweep->rays);
    sweep->find_keys();
    sweep->events(spare);
    cache_.offer(row, spare);
    return spare;
  }

  // The chosen rows' weighted mean, shifted by the first so that a lone row comes back exactly.
  template <class Chosen>
  void mean_of(const std::vector<uint32_t>& rows, Chosen chosen, const double* weights,
               double* out) const {
    for (size_t j = 0; j < 2; ++j) {
      double anchor = kNaN, total = 0, moment = 0;
      for (size_t at = 0; at < rows.size(); ++at) {
        if (!chosen(at)) continue;
        anchor = total > 0 ? anchor : columns_[j][rows[at]];
        total += weights[rows[at]];
        moment += weights[rows[at]] * (columns_[j][rows[at]] - anchor);
      }
      out[j] = total > 0 ? anchor + moment / total : kNaN;
    }
  }

  std::shared_ptr<const Plane> plane_;
  Table columns_;
  std::vector<uint32_t> order_, cells_;
  size_t axes_, span_ = 0;
  double rounding_;
  bool narrow_;
  // The only state that any estimator changes. It saves a sort for each row, and alters no value.
  mutable SweepCache cache_;
};

}  // namespace

void bind_deepest(nb::module_& module) {
  module.def("deepest_points",
             make_estimator<DeepestPoints, std::shared_ptr<Plane>, Input<double, 2>, Codes,
                            Input<int32_t, 3>, double, bool>);
}

}  // namespace JAXBOOT_VARIANT
