// Samplers draw one replicate at a time, so that it stays in the cache until it is evaluated.
#pragma once

#include "base/arrays.hpp"
#include "random/stream.hpp"

namespace JAXBOOT_VARIANT {

// One thread's working space. A sampler that calls another hands it `inner`. Each call ends the use
// of what the last call of the same method gave.
class Scratch {
 public:
  uint32_t* words(size_t count) { return words_.reuse(count + kDrawPadding); }
  double* reals(size_t count) { return reals_.reuse(padded(count)); }
  Table& table(size_t rows, size_t n) {
    if (table_.rows() != rows || table_.n() != n) table_ = Table(rows, n);
    return table_;
  }
  Scratch& inner() { return *(inner_ ? inner_ : inner_ = std::make_unique<Scratch>()); }

 private:
  Buffer<uint32_t> words_;
  Buffer<double> reals_;
  Table table_{0, 0};
  std::unique_ptr<Scratch> inner_;
};

// Draws `length` of `n` rows, or if `length` is 0, a weight for each. It never changes, so threads
// share it. `out` has room for `length + kDrawPadding` rows, or for `padded(n)` weights.
class Sampler {
 public:
  Sampler(size_t rows, size_t slots, bool whole)
      : n(checked_rows(rows)), length(slots), counts(whole) {}
  virtual ~Sampler() = default;

  virtual void rows(Stream /*stream*/, Scratch& /*scratch*/, uint32_t* /*out*/) const {
    throw std::invalid_argument("This sampler draws weights, not rows.");
  }

  virtual void weights(Stream stream, Scratch& scratch, double* out) const {
    uint32_t* drawn = scratch.words(length);
    rows(stream, scratch.inner(), drawn);
    count_by_cell([=](size_t slot) { return drawn[slot]; }, length, n, out);
  }

  const size_t n, length;
  const bool counts;
};

template <class Made, class... Arguments>
std::shared_ptr<Sampler> make_sampler(Arguments... arguments) {
  return std::make_shared<Made>(std::move(arguments)...);
}

// Replicates `first` onwards of a key, not yet drawn.
struct Batch {
  std::shared_ptr<Sampler> sampler;
  uint64_t key;
  uint32_t first;
  size_t count;
};

// Draws the replicates of a batch. What it returns lasts until the next draw.
class BatchDraws {
 public:
  explicit BatchDraws(const Batch& batch)
      : sampler(*batch.sampler), count(batch.count), key_(batch.key), first_(batch.first) {}

  const uint32_t* rows(size_t at) {
    uint32_t* out = scratch_.words(sampler.length);
    sampler.rows(stream(at), scratch_.inner(), out);
    check_interrupt(sampler.length);
    return out;
  }

  // Padded as the row of a Table is.
  double* weights(size_t at) { return weights_into(at, scratch_.reals(sampler.n)); }

  // Into a row of a Table.
  double* weights_into(size_t at, double* out) {
    sampler.weights(stream(at), scratch_.inner(), out);
    std::fill(out + sampler.n, out + padded(sampler.n), 0.0);
    check_interrupt(sampler.n);
    return out;
  }

  const Sampler& sampler;
  const size_t count;
  InterruptCheck check_interrupt;

 private:
  Stream stream(size_t at) const { return {key_, first_ + static_cast<uint32_t>(at)}; }
  uint64_t key_;
  uint32_t first_;
  Scratch scratch_;
};

}  // namespace JAXBOOT_VARIANT
