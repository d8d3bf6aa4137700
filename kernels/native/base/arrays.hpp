// Padded storage, and the interface to Python: checked inputs, outputs and interrupts.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/vector.h>
#include <sys/mman.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <memory>
#include <new>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#if defined(JAXBOOT_SANITIZE)
#include <sanitizer/asan_interface.h>
#endif

#include "base/vectors.hpp"

namespace JAXBOOT_VARIANT {

namespace nb = nanobind;

// Rows and their two flags share 32 bits.
constexpr size_t kMostRows = size_t{1} << 29;

inline void require(bool holds, const char* complaint) {
  if (!holds) throw std::invalid_argument(complaint);
}

inline size_t checked_rows(size_t count) {
  require(count > 0 && count <= kMostRows, "A native kernel takes from 1 to 2^29 rows.");
  return count;
}

// Zeroed and aligned values. The size includes any padding that a loop over whole vectors touches,
// as in `Buffer<double>(padded(n))`. Slack follows, which the address sanitizer lets nothing touch.
template <class T>
class Buffer {
 public:
  explicit Buffer(size_t count = 0) : size_(count), capacity_(count) {
    const size_t bytes = (count + kSlack) * sizeof(T), step = bytes < kHugePage ? kLine : kHugePage;
    bytes_ = round_up(bytes, step);
    values_.reset(static_cast<T*>(std::aligned_alloc(step, bytes_)));
    if (!values_) throw std::bad_alloc();
#if defined(MADV_HUGEPAGE)
    // Rows are read at random, and on small pages each would miss the TLB.
    if (step == kHugePage) madvise(values_.get(), bytes_, MADV_HUGEPAGE);
#endif
    std::memset(values_.get(), 0, bytes);
    poison_slack();
  }

  // Room for `count` values of no particular content, in the same storage if that is enough.
  T* reuse(size_t count) {
    if (count > capacity_) *this = Buffer(count);
    size_ = count;
    poison_slack();
    return data();
  }

  size_t size() const { return size_; }
  T* data() { return values_.get(); }
  const T* data() const { return values_.get(); }
  T& operator[](size_t at) { return values_[at]; }
  const T& operator[](size_t at) const { return values_[at]; }

 private:
  static constexpr size_t kLine = 64, kHugePage = size_t{1} << 21;
  static constexpr size_t kSlack = 256;
  static_assert(kLine % kBytes == 0, "The values must be aligned for a vector.");
  static_assert(kSlack * sizeof(T) >= 8 * kBytes,
                "A loop takes up to eight vectors at once, and one turn too many must hit slack.");

  void poison_slack() {
#if defined(JAXBOOT_SANITIZE)
    ASAN_UNPOISON_MEMORY_REGION(data(), size_ * sizeof(T));
    ASAN_POISON_MEMORY_REGION(data() + size_, bytes_ - size_ * sizeof(T));
#endif
  }

  struct Free {
    void operator()(T* values) const { std::free(values); }
  };
  size_t size_, capacity_, bytes_;
  std::unique_ptr<T[], Free> values_;  // NOLINT(modernize-avoid-c-arrays)
};

template <class T, size_t kAxes>
using Input = nb::ndarray<const T, nb::ndim<kAxes>, nb::c_contig, nb::device::cpu>;

using Codes = Input<int32_t, 1>;
using Numbers = std::vector<double>;

inline void require_within(const Input<double, 2>& array, double most) {
  const auto within = [most](double value) { return std::abs(value) <= most; };
  require(std::all_of(array.data(), array.data() + array.size(), within),
          "A value is out of range.");
}

inline void require_weights(const Input<double, 2>& array) {
  const auto usable = [](double weight) { return weight >= 0 && weight < 0x1p900; };
  require(std::all_of(array.data(), array.data() + array.size(), usable), "A weight is bad.");
}

// A copy of whole numbers that are all below `bound`.
template <class Array>
std::vector<uint32_t> indices(const Array& array, size_t bound) {
  std::vector<uint32_t> copy(array.data(), array.data() + array.size());
  const auto inside = [=](uint32_t index) { return index < bound && index <= kMostRows; };
  require(std::all_of(copy.begin(), copy.end(), inside), "An index is out of range.");
  return copy;
}

// Rows of `n` numbers, each padded with zeros.
class Table {
 public:
  Table(size_t rows, size_t n) : rows_(rows), n_(n), values_(rows * padded(n)) {}
  explicit Table(const Input<double, 2>& array)
      : Table(checked_rows(array.shape(0)), checked_rows(array.shape(1))) {
    for (size_t row = 0; row < rows_; ++row) std::copy_n(array.data() + row * n_, n_, (*this)[row]);
  }

  size_t rows() const { return rows_; }
  size_t n() const { return n_; }
  double* operator[](size_t row) { return values_.data() + row * padded(n_); }
  const double* operator[](size_t row) const { return values_.data() + row * padded(n_); }

 private:
  size_t rows_, n_;
  Buffer<double> values_;
};

// A new NumPy array, which `fill` writes while other Python threads run.
template <class T, class Fill>
nb::ndarray<nb::numpy, T> output(size_t rows, size_t columns, Fill fill) {
  require(columns == 0 || rows <= (size_t{1} << 56) / columns, "The answer would be too large.");
  std::unique_ptr<T[]> values(new T[rows * columns]);  // NOLINT(modernize-avoid-c-arrays)
  {
    const nb::gil_scoped_release unlocked;
    fill(values.get());
  }
  const nb::capsule owner(values.get(),
                          [](void* data) noexcept { delete[] static_cast<T*>(data); });
  return nb::ndarray<nb::numpy, T>(values.release(), {rows, columns}, owner);
}

// Call it with a count of the numbers just processed. Every 2^24 it takes the GIL and lets Python
// raise: on Ctrl-C, or in a worker thread whose result is no longer wanted.
class InterruptCheck {
 public:
  void operator()(size_t numbers) {
    numbers_ += numbers;
    if (numbers_ < size_t{1} << 24) return;
    numbers_ = 0;
    const nb::gil_scoped_acquire locked;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    nb::module_::import_("jaxboot_kernels.native").attr("check_wanted")();
  }

 private:
  size_t numbers_ = 0;
};

// Calls update(place(at), at) for each `at` below `count`. Places are read eight at a time, since a
// read may have to wait for the address of every write before it.
template <class Place, class Update>
void scatter(size_t count, Place place, Update update) {
  size_t first = 0;
  for (; first + 8 <= count; first += 8) {
    std::array<size_t, 8> places{};
#pragma GCC unroll 8
    for (size_t at = 0; at < 8; ++at) places[at] = place(first + at);
#pragma GCC unroll 8
    for (size_t at = 0; at < 8; ++at) update(places[at], first + at);
  }
  for (; first < count; ++first) update(place(first), first);
}

// A weighted histogram: adds each of `count` masses to the sum of its cell.
template <class Cell, class T>
void add_by_cell(const Cell* cells, const T* masses, size_t count, T* sums) {
  scatter(
      count, [=](size_t at) { return cells[at]; },
      [=](size_t cell, size_t at) { sums[cell] += masses[at]; });
}

// How often cell(at) is each of `n_cells` cells, for `at` below `count`.
template <class Cell>
void count_by_cell(Cell cell, size_t count, size_t n_cells, double* counts) {
  std::fill_n(counts, n_cells, 0.0);
  scatter(count, cell, [=](size_t found, size_t) { counts[found] += 1; });
}

// Stream compaction: writes the indices from `first` to `end` for which `keep` gives 1, and returns
// how many there are.
template <class Keep>
size_t select(size_t first, size_t end, Keep keep, uint32_t* out) {
  const uint32_t* start = out;
  for (; first < end; first += 64) {
    uint64_t bits = 0;
    const size_t last = std::min(first + 64, end);
#pragma GCC unroll 8
    for (size_t at = last; at > first; --at) bits = 2 * bits + keep(at - 1);
    for (; bits != 0; bits &= bits - 1)
      *out++ = static_cast<uint32_t>(first) + __builtin_ctzll(bits);
  }
  return static_cast<size_t>(out - start);
}

// Up to this many, sorting by insertion is quickest.
constexpr size_t kInsertionSortLimit = 32;

// Stable, and quick if the places are nearly in the order of their keys.
template <class Key>
void insertion_sort(const Key* keys, uint32_t* places, size_t count) {
  for (size_t next = 1; next < count; ++next) {
    const uint32_t place = places[next];
    size_t at = next;
    for (; at > 0 && keys[place] < keys[places[at - 1]]; --at) places[at] = places[at - 1];
    places[at] = place;
  }
}

// A stable argsort of indices that come in rising order. No key may be NaN.
inline void sort_by(const double* keys, uint32_t* places, size_t count) {
  if (count <= kInsertionSortLimit) return insertion_sort(keys, places, count);
  std::sort(places, places + count, [keys](uint32_t a, uint32_t b) {
    return keys[a] < keys[b] || (keys[a] == keys[b] && a < b);
  });
}

// The greatest power of two that is not above a value; 1 for zero.
inline double power_of_two(double value) {
  const auto power = bits_as<double>(bits_as<uint64_t>(value) >> 52 << 52);
  return power == 0 ? 1 : power;
}

}  // namespace JAXBOOT_VARIANT
