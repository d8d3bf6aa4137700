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

  // The weights of a replicate if they are stored, so that some can be read without the rest.
  virtual const double* stored(Stream /*stream*/) const { return nullptr; }

  // The numbers behind one draw of weights.
  virtual size_t work() const { return n; }

  const size_t n, length;
  const bool counts;
};

using Shared = std::shared_ptr<Sampler>;

template <class Made, class... Arguments>
std::shared_ptr<Sampler> make_sampler(Arguments... arguments) {
  return std::make_shared<Made>(std::move(arguments)...);
}

// Turns padded logarithms into weights, in place. As in JAX, one below `tiny`, the least normal
// number of the data's type, is zero: that decides which rows an extreme sees.
class Exponentiate {
 public:
  explicit Exponentiate(double tiny) : least_(std::log(tiny)) {
    require(std::isnormal(tiny) && tiny > 0 && tiny < 1, "The least weight is bad.");
  }

  void operator()(double* logs, size_t count, double origin = 0) const {
    for (size_t at = 0; at < count; at += kLanes) {
      const Reals x = load(logs + at) - origin;
      store(logs + at, x > least_ ? exponential(clamped(x, least_, 700)) : Reals{});
    }
  }

 private:
  double least_;
};

// Replicates `first` onwards of a key, not yet drawn. If there are `atoms`, the last weights of
// replicate i belong to the new observations `atoms[i]`, which are coded as an estimator's rows
// are.
struct Batch {
  std::shared_ptr<Sampler> sampler;
  uint64_t key;
  uint32_t first;
  size_t count;
  std::optional<Input<double, 3>> atoms;

  size_t n_atoms() const { return atoms ? atoms->shape(1) : 0; }
};

// Draws the replicates of a batch. What it returns lasts until the next draw.
class BatchDraws {
 public:
  explicit BatchDraws(const Batch& batch)
      : sampler(*batch.sampler),
        count(batch.count),
        n_atoms(batch.n_atoms()),
        atoms_(batch.atoms ? batch.atoms->data() : nullptr),
        key_(batch.key),
        first_(batch.first) {}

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
    check_interrupt(sampler.work());
    return out;
  }

  // The features in `data`, each followed by its values at a replicate's atoms. Every call must
  // pass the same table.
  const Table& with_atoms(const Table& data, size_t at) {
    if (n_atoms == 0) return data;
    const size_t d = data.rows();
    if (!joined_) {
      joined_.emplace(d, sampler.n);
      for (size_t j = 0; j < d; ++j) std::copy_n(data[j], data.n(), (*joined_)[j]);
    }
    for (size_t j = 0; j < d; ++j) atoms_into(at, j, d, (*joined_)[j] + data.n());
    return *joined_;
  }
  const Table& with_atoms(Table&&, size_t) = delete;

  // Writes feature `j` of `d` for each of a replicate's atoms.
  void atoms_into(size_t at, size_t j, size_t d, double* out) const {
    for (size_t atom = 0; atom < n_atoms; ++atom) out[atom] = atoms_[(at * n_atoms + atom) * d + j];
  }

  const Sampler& sampler;
  const size_t count, n_atoms;
  InterruptCheck check_interrupt;

 private:
  Stream stream(size_t at) const { return {key_, first_ + static_cast<uint32_t>(at)}; }
  const double* atoms_;
  uint64_t key_;
  uint32_t first_;
  Scratch scratch_;
  std::optional<Table> joined_;
};

}  // namespace JAXBOOT_VARIANT
