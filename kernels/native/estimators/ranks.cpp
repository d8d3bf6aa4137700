// Areas under ROC and precision curves, and Spearman's correlation: see estimators/ranks.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// A statistic of each column's weighted frequency table. `cells` has the table's cell for each
// column and row, and cells are in order of value.
class RankStatistic : public Estimator {
 public:
  RankStatistic(const Input<int32_t, 2>& cells, size_t outputs)
      : Estimator(cells.shape(1), outputs), cells_(indices(cells, 2 * n)) {
    for (size_t j = 0; j < checked_rows(cells.shape(0)); ++j) {
      n_cells_.push_back(round_up(*std::max_element(column(j), column(j + 1)) + size_t{1}, 2));
    }
  }

 protected:
  const uint32_t* column(size_t j) const { return cells_.data() + j * n; }

  void tabulate(size_t j, const double* weights, double* masses) const {
    std::fill_n(masses, n_cells_[j], 0.0);
    add_by_cell(column(j), weights, n, masses);
  }

  std::vector<uint32_t> cells_;
  std::vector<size_t> n_cells_;
};

// A level of the score has two cells: for its negative rows, and for its positive ones.
class Areas : public RankStatistic {
 public:
  Areas(const Input<int32_t, 2>& cells, bool of_precision)
      : RankStatistic(cells, cells.shape(0)), of_precision_(of_precision) {}

  void values(BatchDraws& draws, double* out) const override {
    Buffer<double> room(2 * n);
    double* masses = room.data();
    const size_t length = draws.sampler.length;
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const uint32_t* rows = length > 0 ? draws.rows(at) : nullptr;
      const double* weights = length > 0 ? nullptr : draws.weights(at);
      for (size_t j = 0; j < width; ++j) {
        if (length == 0) {
          tabulate(j, weights, masses);
        } else {
          const auto cell = [=, cells = column(j)](size_t slot) { return cells[rows[slot]]; };
          count_by_cell(cell, length, n_cells_[j], masses);
        }
        out[j] = (of_precision_ ? average_precision : roc_area)(masses, n_cells_[j]);
        draws.check_interrupt(n);
      }
    }
  }

 private:
  static double roc_area(const double* masses, size_t n_cells) {
    double negative = 0, positive = 0, wins = 0;
    for (size_t cell = 0; cell < n_cells; cell += 2) {
      wins += masses[cell + 1] * (negative + 0.5 * masses[cell]);
      negative += masses[cell];
      positive += masses[cell + 1];
    }
    return negative > 0 && positive > 0 ? std::min(wins / (negative * positive), 1.0) : kNaN;
  }

  // Here the cells come from the highest score down.
  static double average_precision(const double* masses, size_t n_cells) {
    double negative = 0, positive = 0, area = 0;
    for (size_t cell = 0; cell < n_cells; cell += 2) {
      negative += masses[cell];
      positive += masses[cell + 1];
      area += masses[cell + 1] > 0 ? masses[cell + 1] * (positive / (positive + negative)) : 0;
    }
    return positive > 0 ? std::min(area / positive, 1.0) : kNaN;
  }

  bool of_precision_;
};

// Gives the products of the columns' centred midranks, as a matrix.
class RankProducts : public RankStatistic {
 public:
  explicit RankProducts(const Input<int32_t, 2>& cells)
      : RankStatistic(cells, checked_rows(cells.shape(0) * cells.shape(0))) {}

  void values(BatchDraws& draws, double* out) const override {
    const size_t d = n_cells_.size();
    Table ranks(d, n), weighted(d, n);
    Buffer<double> masses(2 * n);
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const double* weights = draws.weights(at);
      for (size_t j = 0; j < d; ++j) {
        tabulate(j, weights, masses.data());
        double below = 0;
        for (size_t cell = 0; cell < n_cells_[j]; ++cell) {
          const double own = masses[cell];
          masses[cell] = below + 0.5 * own;
          below += own;
        }
        double* own = ranks[j];
        for (size_t row = 0; row < n; ++row) own[row] = masses[column(j)[row]] - 0.5 * below;
      }
      weighted_products(view_of(ranks), weights, weighted[0], out);
      draws.check_interrupt(width * n);
    }
  }
};

}  // namespace

void bind_ranks(nb::module_& module) {
  module.def("areas", make_estimator<Areas, Input<int32_t, 2>, bool>)
      .def("rank_products", make_estimator<RankProducts, Input<int32_t, 2>>);
}

}  // namespace JAXBOOT_VARIANT
