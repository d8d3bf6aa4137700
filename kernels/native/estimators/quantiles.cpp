// Quantiles and trimmed means, from a resample's mass at each rank: see estimators/quantiles.py.
#include "estimators/estimator.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// The mass at each rank of one column, with running sums at the ends of its blocks.
class RankMasses {
 public:
  RankMasses(size_t n, Scratch& scratch)
      : n_(n),
        blocks_((n + kBlock - 1) / kBlock),
        at_(scratch.reals(blocks_ * (kBlock + 1))),
        running_(at_ + blocks_ * kBlock) {}

  void count(const uint32_t* ranks, const uint32_t* rows, size_t length) {
    count_by_cell([=](size_t slot) { return ranks[rows[slot]]; }, length, blocks_ * kBlock, at_);
    add_up();
  }

  void place(const uint32_t* ranks, const double* weights) {
    std::fill(at_ + n_, at_ + blocks_ * kBlock, 0.0);
    scatter(
        n_, [=](size_t row) { return ranks[row]; },
        [=, masses = at_](size_t rank, size_t row) { masses[rank] = weights[row]; });
    add_up();
  }

  // The masses that write(out) writes in order, with zeros after the end that it returns.
  template <class Write>
  void fill(Write write) {
    std::fill(write(at_), at_ + blocks_ * kBlock, 0.0);
    add_up();
  }

  size_t size() const { return n_; }
  const double* data() const { return at_; }
  double total() const { return running_[blocks_ - 1]; }

  // The first rank of positive mass at which the running mass is at least `mass`.
  size_t reaching(double mass) const {
    const auto short_of = [mass](double sum) { return sum < mass || sum <= 0; };
    const auto block = static_cast<size_t>(
        std::partition_point(running_, running_ + blocks_ - 1, short_of) - running_);
    double sum = block == 0 ? 0 : running_[block - 1];
    const size_t end = std::min((block + 1) * kBlock, n_);
    for (size_t rank = block * kBlock; rank < end; ++rank) {
      sum += at_[rank];
      if (sum >= mass && at_[rank] > 0) return rank;
    }
    // Added in this order, the block falls short by a rounding.
    return last_below(end);
  }

  size_t last_below(size_t end) const {
    while (end > 1 && !(at_[end - 1] > 0)) --end;
    return end - 1;
  }

 private:
  static constexpr size_t kBlock = 32;
  static_assert(kBlock % kStep == 0, "A block is summed in whole steps.");

  void add_up() {
    double total = 0;
    for (size_t block = 0; block < blocks_; ++block) {
      running_[block] = total += sum(at_ + block * kBlock, kBlock);
    }
  }

  size_t n_, blocks_;
  double *at_, *running_;
};

// The ranks of a few thousand drawn rows. Bisecting on them is quicker than counting each rank.
class DrawnRanks {
 public:
  static bool holds(size_t n, size_t length) { return n < kLast && length > 0 && length < kLast; }

  DrawnRanks(size_t n, size_t length)
      : n_(n), length_(length), ranks_(round_up(length, 2 * kWidth)) {
    std::fill_n(ranks_.data(), ranks_.size(), kLast);
  }

  void take(const uint32_t* ranks, const uint32_t* rows) {
    int16_t* out = ranks_.data();
#pragma GCC unroll 8
    for (size_t slot = 0, end = length_; slot < end; ++slot) {
      out[slot] = static_cast<int16_t>(ranks[rows[slot]]);
    }
  }

  // The least rank with `count` at or below it, and the same for one more.
  std::array<size_t, 2> reaching(size_t count) const {
    size_t rank = 0;
    for (auto bit = static_cast<size_t>(power_of_two(static_cast<double>(n_))); bit > 0; bit /= 2) {
      rank += below(rank + bit) < count ? bit : 0;
    }
    Shorts next = all(kLast);
    for (size_t at = 0; at < length_; at += kWidth) {
      const auto some = load<Shorts>(&ranks_[at]);
      next = lesser(next, some > static_cast<int16_t>(rank) ? some : all(kLast));
    }
    size_t least = n_ - 1;
    for (size_t lane = 0; lane < kWidth; ++lane) least = std::min<size_t>(least, next[lane]);
    return {rank, below(rank + 1) > count ? rank : least};
  }

 private:
  using Shorts = Vector<int16_t>;
  static constexpr size_t kWidth = kBytes / 2;
  static constexpr int16_t kLast = 0x7FFF;

  size_t below(size_t rank) const {
    Shorts even{}, odd{};
    const Shorts limit = all(static_cast<int16_t>(rank));
    for (size_t at = 0; at < length_; at += 2 * kWidth) {
      even -= load<Shorts>(&ranks_[at]) < limit;
      odd -= load<Shorts>(&ranks_[at + kWidth]) < limit;
    }
    // No sum carries out of its 16 bits, and the product adds the last four up.
    uint64_t sums = 0;
    for (size_t lane = 0; lane < kLanes; ++lane) sums += bits_as<Pairs>(even + odd)[lane];
    return sums * 0x0001000100010001 >> 48;
  }

  size_t n_, length_;
  Buffer<int16_t> ranks_;
};

// A function of each column's order statistics. Values go level by level.
class OrderStatistic : public Estimator {
 public:
  OrderStatistic(const Input<double, 2>& ordered, const Input<int32_t, 2>& ranks, size_t levels,
                 bool smooth)
      : Estimator(ordered.shape(1), ordered.shape(0) * levels, smooth ? ordered.shape(0) : 0),
        ordered_(ordered),
        ranks_(indices(ranks, n)) {
    require(ranks.shape(0) == ordered_.rows() && ranks.shape(1) == n, "Each value needs a rank.");
  }

  void values(BatchDraws& draws, double* out) const override {
    if (draws.n_atoms > 0) return values_with_atoms(draws, out);
    Scratch scratch;
    RankMasses masses(n, scratch);
    const size_t length = draws.sampler.length;
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const uint32_t* rows = length > 0 ? draws.rows(at) : nullptr;
      const double* weights = length > 0 ? nullptr : draws.weights(at);
      for (size_t j = 0; j < ordered_.rows(); ++j) {
        length > 0 ? masses.count(ranks(j), rows, length) : masses.place(ranks(j), weights);
        of_column(ordered_[j], masses, draws.sampler.counts, out + j);
        draws.check_interrupt(n);
      }
      if (!(masses.total() > 0)) std::fill_n(out, width, kNaN);
    }
  }

  size_t atom_width() const override { return ordered_.rows(); }

 protected:
  virtual void of_column(const double* ordered, const RankMasses& masses, bool counts,
                         double* out) const = 0;
  const uint32_t* ranks(size_t column) const { return ranks_.data() + column * n; }

  Table ordered_;
  std::vector<uint32_t> ranks_;

 private:
  // The rows are in order already, so the atoms that have weight are sorted and merged with them.
  void values_with_atoms(BatchDraws& draws, double* out) const {
    const size_t d = ordered_.rows();
    Scratch scratch;
    RankMasses of_rows(n, scratch), masses(draws.sampler.n, scratch.inner());
    Buffer<double> atoms(draws.n_atoms), merged(padded(draws.sampler.n));
    Buffer<uint32_t> order(draws.n_atoms);
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const double* weights = draws.weights(at);
      for (size_t j = 0; j < d; ++j) {
        draws.atoms_into(at, j, d, atoms.data());
        // A NaN cannot be sorted, and goes last.
        for (size_t k = 0; k < draws.n_atoms; ++k) atoms[k] = lesser(atoms[k], kInfinity);
        const size_t kept = select_weighted(weights + n, draws.n_atoms, order.data());
        sort_by(atoms.data(), order.data(), kept);
        of_rows.place(ranks(j), weights);
        masses.fill([&](double* mass) {
          const double* rows = ordered_[j];
          double* value = merged.data();
          for (size_t k = 0, rank = 0; k <= kept; ++k) {
            const double atom = k < kept ? atoms[order[k]] : kInfinity;
            for (; rank < n && rows[rank] <= atom; ++rank) {
              *value++ = rows[rank];
              *mass++ = of_rows.data()[rank];
            }
            if (k == kept) break;
            *value++ = atom;
            *mass++ = weights[n + order[k]];
          }
          return mass;
        });
        of_column(merged.data(), masses, false, out + j);
        draws.check_interrupt(draws.sampler.n);
      }
    }
  }
};

// NumPy's default quantiles for counts, and otherwise the inverse of the distribution function.
class Quantiles : public OrderStatistic {
 public:
  Quantiles(const Input<double, 2>& ordered, const Input<int32_t, 2>& ranks, Numbers levels,
            bool single)
      : OrderStatistic(ordered, ranks, levels.size(), false),
        levels_(std::move(levels)),
        single_(single) {
    for (const double q : levels_) require(q >= 0 && q <= 1, "A level must lie from 0 to 1.");
  }

  void values(BatchDraws& draws, double* out) const override {
    const size_t length = draws.sampler.length, d = ordered_.rows();
    if (levels_.size() > 2 || !DrawnRanks::holds(n, length))
      return OrderStatistic::values(draws, out);
    DrawnRanks drawn(n, length);
    const auto reaching = [&](double count) { return drawn.reaching(static_cast<size_t>(count)); };
    for (size_t at = 0; at < draws.count; ++at, out += width) {
      const uint32_t* rows = draws.rows(at);
      for (size_t j = 0; j < d; ++j) {
        drawn.take(ranks(j), rows);
        for (size_t k = 0; k < levels_.size(); ++k) {
          out[k * d + j] =
              of_counts(ordered_[j], levels_[k], static_cast<double>(length), reaching);
        }
      }
      draws.check_interrupt(d * length);
    }
  }

 private:
  void of_column(const double* ordered, const RankMasses& masses, bool counts,
                 double* out) const override {
    const double total = masses.total();
    const auto reaching = [&](double count) {
      return std::array{masses.reaching(count), masses.reaching(count + 1)};
    };
    for (size_t at = 0; at < levels_.size(); ++at) {
      const double q = levels_[at];
      out[at * ordered_.rows()] = counts ? of_counts(ordered, q, total, reaching)
                                         : ordered[q < 1 ? masses.reaching(kReached * q * total)
                                                         : masses.last_below(masses.size())];
    }
  }

  template <class Reaching>
  double of_counts(const double* ordered, double q, double total, Reaching reaching) const {
    // A float32 level means a whole position when their float32 product is one.
    double position = q * (total - 1);
    if (single_ && total < 0x1p24) position = static_cast<float>(position);
    const double below = std::floor(position);
    const auto [low, high] = reaching(below + 1);
    return ordered[low] +
           (position > below ? (position - below) * (ordered[high] - ordered[low]) : 0);
  }

  // A mass that falls short of a level by the rounding of its sum has reached it.
  static constexpr double kReached = 1 - 0x1p-44;

  Numbers levels_;
  bool single_;
};

// Computed as the Winsorized sum less the clipped tails, so that no outlier enters a sum.
class TrimmedMeans : public OrderStatistic {
 public:
  TrimmedMeans(const Input<double, 2>& ordered, const Input<int32_t, 2>& ranks, double share)
      : OrderStatistic(ordered, ranks, 1, true), share_(share) {
    require(share >= 0 && share < 0.5, "The share cut must be less than a half.");
  }

  void influence(const double* weights, Scratch& scratch, Table& out) const override {
    RankMasses masses(n, scratch);
    for (size_t j = 0; j < n_influences; ++j) {
      masses.place(ranks(j), weights);
      const auto [low, high, kept, excess] = trim(ordered_[j], masses, false);
      const double constant = share_ * (high - low) / kept + excess / masses.total();
      for (size_t row = 0; row < n; ++row) {
        const double clipped = lesser(greater(ordered_[j][ranks(j)[row]], low), high);
        out[j][row] = (clipped - low) / kept - constant;
      }
    }
  }

 private:
  struct Trimmed {
    double low, high, kept, excess;  // The mean is `low + excess`.
  };

  Trimmed trim(const double* ordered, const RankMasses& masses, bool counts) const {
    const double total = masses.total(), cut = counts ? std::floor(share_ * total) : share_ * total;
    const double low = ordered[masses.reaching(counts ? cut + 1 : cut)];
    const double high = ordered[masses.reaching(total - cut)];
    const double winsorized = sum_over(masses.size(), [&](size_t at) {
      const Reals clipped = clamped(load(ordered + at), low, high);
      return load(masses.data() + at) * (clipped - low);
    });
    return {low, high, total - 2 * cut, (winsorized - cut * (high - low)) / (total - 2 * cut)};
  }

  void of_column(const double* ordered, const RankMasses& masses, bool counts,
                 double* out) const override {
    const Trimmed trimmed = trim(ordered, masses, counts);
    *out = trimmed.low + trimmed.excess;
  }

  double share_;
};

}  // namespace

void bind_quantiles(nb::module_& module) {
  using Ordered = Input<double, 2>;
  using Ranks = Input<int32_t, 2>;
  module.def("quantiles", make_estimator<Quantiles, Ordered, Ranks, Numbers, bool>)
      .def("trimmed_means", make_estimator<TrimmedMeans, Ordered, Ranks, double>);
}

}  // namespace JAXBOOT_VARIANT
