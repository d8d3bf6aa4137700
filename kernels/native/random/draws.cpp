// The twins of the draws in random/draws.py and random/blocks.py.
#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {
namespace {

class UniformRows : public Sampler {
 public:
  UniformRows(uint64_t mask, size_t rows, size_t slots, bool wide)
      : Sampler(rows, checked_rows(slots), true), mask_(mask), wide_(wide) {}

  void rows(Stream stream, Scratch& /*scratch*/, uint32_t* out) const override {
    (wide_ ? draw_wide : draw_narrow)(stream.fork(mask_), length, static_cast<uint32_t>(n), out);
  }

 private:
  uint64_t mask_;
  bool wide_;
};

// Stratified resampling: each slot draws from `members[start : start + count]`.
class PooledRows : public Sampler {
 public:
  PooledRows(uint64_t mask, const Codes& members, const Codes& start, const Codes& count, bool wide)
      : Sampler(members.size(), checked_rows(start.size()), true),
        mask_(mask),
        wide_(wide),
        members_(indices(members, n)),
        start_(indices(start, n)),
        count_(indices(count, n + 1)) {
    require(count_.size() == length, "Each slot needs a start and a count.");
    for (size_t slot = 0; slot < length; ++slot) {
      require(start_[slot] + count_[slot] <= n, "A pool runs past the rows.");
    }
  }

  void rows(Stream stream, Scratch& scratch, uint32_t* out) const override {
    uint32_t* words = scratch.words(2 * length);
    draw_words(stream.fork(mask_), wide_ ? 2 * length : length, words);
    for (size_t slot = 0; slot < length; ++slot) {
      const uint64_t bound = count_[slot];
      const uint64_t scaled = wide_ ? words[2 * slot] * bound + (words[2 * slot + 1] * bound >> 32)
                                    : words[slot] * bound;
      out[slot] = members_[start_[slot] + (scaled >> 32)];
    }
  }

 private:
  uint64_t mask_;
  bool wide_;
  std::vector<uint32_t> members_, start_, count_;
};

// The moving-block and circular-block bootstraps.
class FixedBlocks : public Sampler {
 public:
  FixedBlocks(uint64_t mask, size_t rows, size_t block, uint32_t n_starts)
      : Sampler(rows, rows, true), mask_(mask), block_(block), n_starts_(n_starts) {
    require(block > 0 && block <= n && n_starts <= n, "Blocks must start and fit in the series.");
  }

  void rows(Stream stream, Scratch& scratch, uint32_t* out) const override {
    const size_t blocks = (n + block_ - 1) / block_;
    uint32_t* starts = scratch.words(blocks);
    draw_wide(stream.fork(mask_), blocks, n_starts_, starts);
    Words within{};
    for (uint32_t lane = 0; lane < 2 * kLanes; ++lane) within[lane] = lane;
    for (size_t at = 0; at < blocks; ++at) {
      const size_t first = at * block_, size = std::min(block_, n - first);
      for (uint32_t done = 0; done < size; done += 2 * kLanes) {
        const Words row = within + (starts[at] + done);
        store(out + first + done, lesser(row, row - static_cast<uint32_t>(n)));
      }
    }
  }

 private:
  uint64_t mask_;
  size_t block_;
  uint32_t n_starts_;
};

// The stationary bootstrap: a new block begins at each slot whose word is at most `limit`.
class GeometricBlocks : public Sampler {
 public:
  GeometricBlocks(uint64_t mask, uint64_t breaks, size_t rows, uint32_t limit)
      : Sampler(rows, rows, true), mask_(mask), breaks_(breaks), limit_(limit) {}

  void rows(Stream stream, Scratch& scratch, uint32_t* out) const override {
    const auto size = static_cast<uint32_t>(n);
    uint32_t* words = scratch.words(n);
    draw_words(stream.fork(breaks_), n, words);
    draw_wide(stream.fork(mask_), n, size, out);
    uint32_t shift = out[0];
    for (uint32_t slot = 1; slot < size; ++slot) {
      // With a mask, since a branch would be mispredicted at every break.
      shift ^= (shift ^ (out[slot] - slot)) & -static_cast<uint32_t>(words[slot] <= limit_);
      out[slot] = lesser(shift + slot, shift + slot - size);
    }
  }

 private:
  uint64_t mask_, breaks_;
  uint32_t limit_;
};

// The double bootstrap: replicate i resamples the outer resample i / n_inner.
class NestedResample : public Sampler {
 public:
  NestedResample(Shared outer, Shared inner, uint32_t n_inner)
      : Sampler(outer->n, checked_rows(inner->length), true),
        outer_(std::move(outer)),
        inner_(std::move(inner)),
        n_inner_(n_inner) {
    require(n_inner > 0 && inner_->n == outer_->length, "The inner draw must be of the slots.");
  }

  void rows(Stream stream, Scratch& scratch, uint32_t* out) const override {
    uint32_t* outer = scratch.words(outer_->length);
    outer_->rows({stream.key, stream.index / n_inner_}, scratch.inner(), outer);
    inner_->rows(stream, scratch.inner(), out);
    for (size_t slot = 0; slot < length; ++slot) out[slot] = outer[out[slot]];
  }

 private:
  std::shared_ptr<const Sampler> outer_, inner_;
  uint32_t n_inner_;
};

class ExponentialWeights : public Sampler {
 public:
  ExponentialWeights(uint64_t mask, size_t rows) : Sampler(rows, 0, false), mask_(mask) {}

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    uint32_t* words = scratch.words(n);
    draw_words(stream.fork(mask_), n, words);
    const auto convert = [=](size_t first, size_t vectors) __attribute__((always_inline)) {
      const std::array<Floats, 4> values = to_exponential(words + first);
      for (size_t at = 0; at < vectors; ++at)
        store_as_reals(out + first + at * 2 * kLanes, values[at]);
    };
    // Four vectors of floats make two steps, and `out` may have room for only one more.
    size_t first = 0;
    for (; first + kStep < n; first += 2 * kStep) convert(first, 4);
    if (first < n) convert(first, 2);
  }

 private:
  uint64_t mask_;
};

// Inverse transform sampling: a count is the number of `steps` of the CDF that its word reaches.
class CountsByInversion : public Sampler {
 public:
  CountsByInversion(uint64_t mask, size_t rows, std::vector<uint32_t> steps)
      : Sampler(rows, 0, true), mask_(mask), steps_(std::move(steps)) {}

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    uint32_t* words = scratch.words(n);
    draw_words(stream.fork(mask_), n, words);
    for (size_t at = 0; at < n; at += 2 * kLanes) {
      const auto word = load<Words>(words + at);
      Ints passed{};
      for (size_t step = 0; step < steps_.size(); ++step) {
        const Ints reached = word >= steps_[step];
        if (step == kCommon && !any_of(reached)) break;
        passed -= reached;
      }
      store_as_reals(out + at, __builtin_convertvector(passed, Floats));
    }
  }

 private:
  // Few words reach the steps from this one on.
  static constexpr size_t kCommon = 5;
  uint64_t mask_;
  std::vector<uint32_t> steps_;
};

// Rescales the weights, so that each stratum's sum is its total.
class RescaledStrata : public Sampler {
 public:
  RescaledStrata(Shared inner, const Codes& strata, Numbers totals)
      : Sampler(inner->n, 0, false),
        inner_(std::move(inner)),
        strata_(indices(strata, totals.size())),
        totals_(std::move(totals)) {
    require(strata_.size() == n, "Each row needs a stratum.");
    for (const double total : totals_) require(total >= 0 && total < 0x1p60, "A total is bad.");
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    inner_->weights(stream, scratch.inner(), out);
    // Four sums for each stratum, since neighbouring rows often share one.
    double* sums = scratch.reals(4 * totals_.size());
    std::fill_n(sums, 4 * totals_.size(), 0.0);
    for (size_t row = 0; row < n; ++row) sums[size_t{4} * strata_[row] + row % 4] += out[row];
    for (size_t at = 0; at < totals_.size(); ++at) {
      sums[at] = totals_[at] / std::accumulate(sums + 4 * at, sums + 4 * at + 4, 0.0);
    }
    for (size_t row = 0; row < n; ++row) out[row] *= sums[strata_[row]];
  }

 private:
  std::shared_ptr<const Sampler> inner_;
  std::vector<uint32_t> strata_;
  Numbers totals_;
};

// Gives each row the weight that `inner` draws for its cluster.
class ClusterWeights : public Sampler {
 public:
  ClusterWeights(Shared inner, const Codes& clusters)
      : Sampler(clusters.size(), 0, inner->counts),
        inner_(std::move(inner)),
        clusters_(indices(clusters, inner_->n)) {}

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    const double* drawn = inner_->stored(stream);
    if (drawn == nullptr) {
      double* fresh = scratch.reals(inner_->n);
      inner_->weights(stream, scratch.inner(), fresh);
      drawn = fresh;
    }
    for (size_t row = 0; row < n; ++row) out[row] = drawn[clusters_[row]];
  }

 private:
  std::shared_ptr<const Sampler> inner_;
  std::vector<uint32_t> clusters_;
};

// The product of two weights for each row, as of its two clusters.
class CrossedWeights : public Sampler {
 public:
  CrossedWeights(Shared one, Shared other)
      : Sampler(one->n, 0, one->counts && other->counts),
        one_(std::move(one)),
        other_(std::move(other)) {
    require(other_->n == n, "The weights are of different rows.");
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    double* factors = scratch.reals(n);
    one_->weights(stream, scratch.inner(), out);
    other_->weights(stream, scratch.inner(), factors);
    for (size_t row = 0; row < n; ++row) out[row] *= factors[row];
  }

 private:
  std::shared_ptr<const Sampler> one_, other_;
};

// Multiplies each row's weight by its factor. A second row of `factors` is then added.
class ScaledWeights : public Sampler {
 public:
  ScaledWeights(Shared inner, const Input<double, 2>& factors, bool whole)
      : Sampler(inner->n, 0, whole), inner_(std::move(inner)), factors_(factors) {
    require(factors_.n() == n, "Each row needs a factor.");
    require_weights(factors);
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    inner_->weights(stream, scratch, out);
    for (size_t row = 0; row < n; ++row) out[row] *= factors_[0][row];
    if (factors_.rows() == 1) return;
    for (size_t row = 0; row < n; ++row) out[row] += factors_[1][row];
  }

 private:
  std::shared_ptr<const Sampler> inner_;
  Table factors_;
};

// The delete-d jackknife: replicate i leaves out the i-th run of `group` places, wrapping round.
class LeaveOut : public Sampler {
 public:
  LeaveOut(const Codes& places, uint32_t group)
      : Sampler(places.size(), 0, true), places_(indices(places, n)), group_(group) {}

  void weights(Stream stream, Scratch& /*scratch*/, double* out) const override {
    const auto first = static_cast<uint32_t>(uint64_t{group_} * stream.index % n);
    for (size_t row = 0; row < n; ++row) {
      const uint32_t offset = places_[row] - first;
      out[row] = lesser(offset, offset + static_cast<uint32_t>(n)) >= group_ ? 1 : 0;
    }
  }

 private:
  std::vector<uint32_t> places_;
  uint32_t group_;
};

// Replicate i is row i of weights that were made elsewhere.
class GivenWeights : public Sampler {
 public:
  GivenWeights(const Input<double, 2>& weights, bool whole)
      : Sampler(weights.shape(1), 0, whole), table_(weights) {
    require_weights(weights);
  }

  void weights(Stream stream, Scratch& /*scratch*/, double* out) const override {
    std::copy_n(stored(stream), n, out);
  }

  const double* stored(Stream stream) const override {
    return table_[stream.index % table_.rows()];
  }

 private:
  Table table_;
};

nb::ndarray<nb::numpy, int64_t> rows_of(const Batch& batch) {
  const size_t length = batch.sampler->length;
  return output<int64_t>(batch.count, length, [&](int64_t* out) {
    BatchDraws draws(batch);
    for (size_t at = 0; at < batch.count; ++at) {
      std::copy_n(draws.rows(at), length, out + at * length);
    }
  });
}

nb::ndarray<nb::numpy, double> weights_of(const Batch& batch) {
  const size_t n = batch.sampler->n;
  return output<double>(batch.count, n, [&](double* out) {
    BatchDraws draws(batch);
    for (size_t at = 0; at < batch.count; ++at) std::copy_n(draws.weights(at), n, out + at * n);
  });
}

// The exclusive or of each replicate's first words, which costs what the random bits alone do.
nb::ndarray<nb::numpy, uint32_t> checksums(uint64_t key, uint32_t first, size_t count, size_t n) {
  return output<uint32_t>(count, 1, [=](uint32_t* out) {
    Buffer<uint32_t> words(checked_rows(n) + kDrawPadding);
    for (size_t at = 0; at < count; ++at) {
      draw_words({key, first + static_cast<uint32_t>(at)}, n, words.data());
      out[at] = std::accumulate(words.data(), words.data() + n, 0U, std::bit_xor<>());
    }
  });
}

}  // namespace

void bind_draws(nb::module_& module) {
  nb::class_<Sampler>(module, "Sampler")
      .def_ro("n", &Sampler::n)
      .def_ro("length", &Sampler::length)
      .def_ro("counts", &Sampler::counts);
  nb::class_<Batch>(module, "Batch")
      .def(nb::init<Shared, uint64_t, uint32_t, size_t, std::optional<Input<double, 3>>>(),
           nb::arg("sampler"), nb::arg("key"), nb::arg("first"), nb::arg("count"),
           nb::arg("atoms") = nb::none())
      .def_ro("sampler", &Batch::sampler)
      .def_ro("key", &Batch::key)
      .def_ro("first", &Batch::first)
      .def_ro("count", &Batch::count)
      .def("rows", rows_of)
      .def("weights", weights_of);
  module.def("rows", make_sampler<UniformRows, uint64_t, size_t, size_t, bool>)
      .def("pooled_rows", make_sampler<PooledRows, uint64_t, Codes, Codes, Codes, bool>)
      .def("fixed_blocks", make_sampler<FixedBlocks, uint64_t, size_t, size_t, uint32_t>)
      .def("geometric_blocks", make_sampler<GeometricBlocks, uint64_t, uint64_t, size_t, uint32_t>)
      .def("twice", make_sampler<NestedResample, Shared, Shared, uint32_t>)
      .def("exponential", make_sampler<ExponentialWeights, uint64_t, size_t>)
      .def("inversion", make_sampler<CountsByInversion, uint64_t, size_t, std::vector<uint32_t>>)
      .def("balanced", make_sampler<RescaledStrata, Shared, Codes, Numbers>)
      .def("clustered", make_sampler<ClusterWeights, Shared, Codes>)
      .def("crossed", make_sampler<CrossedWeights, Shared, Shared>)
      .def("scaled", make_sampler<ScaledWeights, Shared, Input<double, 2>, bool>)
      .def("leave_out", make_sampler<LeaveOut, Codes, uint32_t>)
      .def("given", make_sampler<GivenWeights, Input<double, 2>, bool>)
      .def("checksums", checksums);
}

}  // namespace JAXBOOT_VARIANT
