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
    relative_ = relative_error(spacing, n);
  }

  void values(BatchDraws& draws, double* out) const override {
    Boxes boxes(n);
    Buffer<uint32_t> live(n);
    Search<Polygon> search{};
    for (size_t at = 0; at < draws.count; ++at, out += 2) {
      const Point found = median(draws.weights(at), draws, boxes, live.data(), search);
      std::copy_n(found.begin(), 2, out);
    }
  }

 private:
  Point median(double* masses, BatchDraws& draws, Boxes& boxes, uint32_t* live,
               Search<Polygon>& search) const {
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
          .within({frames[0].low, frames[1].low}, {frames[0].high, frames[1].high}, most_steps(n));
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
    search.start({frames[0].reach, frames[1].reach}, blur);
    for (size_t step = 0; search.choose_query(); ++step) {
      if (step == most_steps(n)) return far_median();
      draws.check_interrupt(16 * count);
      const auto [depth, shallow] = boxes.lightest_halfplane(search.query, margin);
      if (search.corner != nullptr && !(depth < search.best - tie)) {
        search.corner->checked = true;
        continue;
      }
      search.narrow(depth, tie, boxes.advanced(shallow, search.witness, search.best - tie));
    }
    const auto [point, row] = centre_found(search, blur, boxes);
    if (row == count) return {frames[0].restored(point[0]), frames[1].restored(point[1])};
    return {columns_[0][live[row]], columns_[1][live[row]]};
  }

  bool on_several_scales(size_t j, const Frame& frame, const double* masses, double total) const {
    const double* column = columns_[j];
    const std::vector<uint32_t>& order = orders_[j];
    const auto clustered = [&](double anchor, double reach, double noise, double share) {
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
    const auto outermost = [&](auto row) {
      while (masses[*row] == 0) ++row;
      return column[*row];
    };
    return frame.has_several_scales(outermost(order.begin()), outermost(order.rbegin()), spacing_,
                                    clustered);
  }

  Frame frame_of(size_t j, const double* masses, double total) const {
    const double* column = columns_[j];
    const auto quartile = [&](auto row) {
      double mass = masses[*row];
      while (mass < total / 4) mass += masses[*++row];
      return column[*row];
    };
    const double low = quartile(orders_[j].begin()), high = quartile(orders_[j].rbegin());
    return Frame::between(low, high, spacing_, relative_, [&] {
      double mean = 0;
      for (size_t row = 0; row < n; ++row) mean += std::abs(column[row]) * (masses[row] / total);
      return mean;
    });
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
