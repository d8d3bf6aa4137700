// The twins of the draws without replacement, in random/subsets.py and random/arrangements.py.
#include "random/draws.hpp"

namespace JAXBOOT_VARIANT {
namespace {

// The rows of each stratum, side by side.
struct Strata {
  explicit Strata(const Codes& labels) : members(checked_rows(labels.size())) {
    const std::vector<uint32_t> codes = indices(labels, labels.size());
    starts.resize(*std::max_element(codes.begin(), codes.end()) + size_t{2});
    for (const uint32_t code : codes) ++starts[code + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<uint32_t> next = starts;
    for (uint32_t row = 0; row < codes.size(); ++row) members[next[codes[row]]++] = row;
  }

  size_t count() const { return starts.size() - 1; }
  size_t size(size_t at) const { return starts[at + 1] - starts[at]; }

  std::vector<uint32_t> members, starts;
};

// Weight 1 for the rows whose random keys rank from `before` up to `through` in their stratum.
class RandomSubset : public Sampler {
 public:
  RandomSubset(uint64_t mask, uint64_t ties, const Codes& strata, const Codes& before,
               const Codes& through)
      : Sampler(strata.size(), 0, true),
        mask_(mask),
        ties_(ties),
        strata_(strata),
        before_(indices(before, n + 1)),
        through_(indices(through, n + 1)) {
    require(before_.size() == strata_.count() && through_.size() == strata_.count(),
            "Each stratum needs its quotas.");
  }

  void weights(Stream stream, Scratch& scratch, double* out) const override {
    uint32_t *words = scratch.words(n), *keys = scratch.inner().words(n);
    draw_words(stream.fork(mask_), n, words);
    for (size_t at = 0; at < strata_.count(); ++at) {
      const uint32_t* rows = strata_.members.data() + strata_.starts[at];
      const size_t size = strata_.size(at);
      for (size_t place = 0; size < n && place < size; ++place) keys[place] = words[rows[place]];
      const uint32_t* own = size < n ? keys : words;
      const std::optional<uint32_t> low = threshold(own, size, before_[at]);
      const std::optional<uint32_t> high = threshold(own, size, through_[at]);
      if (!low || !high) {
        break_ties(stream, words, at, scratch.inner(), out);
        continue;
      }
      const auto weight = [first = *low, span = *high - *low](uint32_t key) {
        return static_cast<double>(
            static_cast<int32_t>(lesser(key, kLargestWord - 1) - first < span));
      };
      if (size == n) {
        for (size_t row = 0; row < size; ++row) out[row] = weight(own[row]);
      } else {
        for (size_t place = 0; place < size; ++place) out[rows[place]] = weight(own[place]);
      }
    }
  }

 private:
  static constexpr uint32_t kLargestWord = 0xFFFFFFFF;

  // A word with `wanted` keys below it, unless a tie prevents that. Keys are uniform, so an
  // interpolation search finds it in a few passes.
  static std::optional<uint32_t> threshold(const uint32_t* keys, size_t size, size_t wanted) {
    if (wanted >= size) return kLargestWord;
    uint32_t low = 0, high = kLargestWord;
    size_t below_low = 0, below_high = size;
    while (below_low < wanted) {
      if (high - low <= 1) return std::nullopt;
      const uint64_t step = uint64_t{high - low} * (2 * (wanted - below_low) + 1) /
                            (2 * (below_high - below_low + 1));
      const uint32_t guess = low + greater<uint32_t>(static_cast<uint32_t>(step), 1);
      uint32_t below = 0;
      for (size_t at = 0; at < size; ++at) below += static_cast<uint32_t>(keys[at] < guess);
      (below <= wanted ? low : high) = guess;
      (below <= wanted ? below_low : below_high) = below;
    }
    return low;
  }

  void break_ties(Stream stream, const uint32_t* words, size_t at, Scratch& scratch,
                  double* out) const {
    const size_t size = strata_.size(at);
    uint32_t* rows = scratch.words(n);
    draw_words(stream.fork(ties_), 1, rows);
    const auto rank = [words, shuffle = rows[0] >> 1](uint32_t row) {
      return uint64_t{lesser(words[row], kLargestWord - 1)} << 32 | (row ^ shuffle);
    };
    std::copy_n(strata_.members.data() + strata_.starts[at], size, rows);
    std::sort(rows, rows + size, [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
    for (size_t place = 0; place < size; ++place) {
      out[rows[place]] = place >= before_[at] && place < through_[at] ? 1 : 0;
    }
  }

  uint64_t mask_, ties_;
  Strata strata_;
  std::vector<uint32_t> before_, through_;
};

// Permutes the rows within each stratum, by a bucket sort of their random keys.
class RandomPermutation : public Sampler {
 public:
  RandomPermutation(uint64_t mask, const Codes& strata)
      : Sampler(strata.size(), strata.size(), true), mask_(mask), strata_(strata) {}

  void rows(Stream stream, Scratch& scratch, uint32_t* out) const override {
    uint32_t *words = scratch.words(n), *ends = scratch.inner().words(2 * n + 1);
    uint32_t* order = ends + n + 1;
    draw_words(stream.fork(mask_), n, words);
    for (size_t at = 0; at < strata_.count(); ++at) {
      const uint32_t* own = strata_.members.data() + strata_.starts[at];
      const size_t size = strata_.size(at);
      const auto bucket = [=](size_t place) { return words[own[place]] * uint64_t{size} >> 32; };
      std::fill_n(ends, size + 1, 0);
      for (size_t place = 0; place < size; ++place) ++ends[bucket(place) + 1];
      std::partial_sum(ends, ends + size, ends);
      for (size_t place = 0; place < size; ++place) order[ends[bucket(place)]++] = own[place];
      insertion_sort(words, order, size);
      for (size_t place = 0; place < size; ++place) out[own[place]] = order[place];
    }
  }

 private:
  uint64_t mask_;
  Strata strata_;
};

}  // namespace

void bind_shuffles(nb::module_& module) {
  module.def("share", make_sampler<RandomSubset, uint64_t, uint64_t, Codes, Codes, Codes>)
      .def("order", make_sampler<RandomPermutation, uint64_t, Codes>);
}

}  // namespace JAXBOOT_VARIANT
