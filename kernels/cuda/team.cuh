// What the threads of one block do together: reductions, scans, and running sums in sorted order.
//
// Every thread must make each of these calls, and all get the same bits back. No answer depends on
// the order in which the threads run.
#pragma once

#include <cuda_runtime.h>

#include <array>
#include <cmath>
#include <cstdint>

namespace JAXBOOT_VARIANT {

constexpr int kThreads = 128, kWarp = 32, kWarps = kThreads / kWarp;
constexpr unsigned kAllLanes = ~0U;
constexpr double kInfinity = INFINITY;

__device__ inline int thread() { return static_cast<int>(threadIdx.x); }

// Calls visit(at) for this thread's share of the numbers below `count`.
template <class Visit>
__device__ inline void each(int count, Visit visit) {
#pragma unroll 1
  for (int at = thread(); at < count; at += kThreads) visit(at);
}

class Team {
 public:
  // The calls take turns with two buffers, so one barrier serves each.
  using Storage = std::array<std::array<double, kWarps>, 2>;

  __device__ explicit Team(Storage& storage) : storage_(storage) {}

  __device__ double sum(double value) {
    return reduce(value, [](double a, double b) { return a + b; });
  }
  __device__ double least(double value) {
    return reduce(value, [](double a, double b) { return std::fmin(a, b); });
  }
  __device__ double most(double value) { return -least(-value); }

  // Replaces `value` by the least, and gives the least `index` that came with that.
  __device__ int first_least(double& value, int index) {
    const double own = value;
    value = least(value);
    return static_cast<int>(least(own == value ? index : INT32_MAX));
  }

  // The sum over the threads before this one, of whole numbers.
  __device__ double before(double value) {
    const int lane = thread() % kWarp;
    double through = value;
    for (int step = 1; step < kWarp; step *= 2) {
      const double earlier = __shfl_up_sync(kAllLanes, through, step);
      through += lane >= step ? earlier : 0;
    }
    const auto& totals = from_each_warp(through);
    for (int warp = 0; warp < thread() / kWarp; ++warp) through += totals[warp];
    return through - value;
  }

 private:
  template <class Join>
  __device__ double reduce(double value, Join join) {
    for (int step = kWarp / 2; step > 0; step /= 2)
      value = join(value, __shfl_xor_sync(kAllLanes, value, step));
    const auto& parts = from_each_warp(value);
    value = parts[0];
    for (int warp = 1; warp < kWarps; ++warp) value = join(value, parts[warp]);
    return value;
  }

  // The value of each warp's last lane.
  __device__ const std::array<double, kWarps>& from_each_warp(double value) {
    auto& buffer = storage_[turn_ ^= 1];
    if (thread() % kWarp == kWarp - 1) buffer[thread() / kWarp] = value;
    __syncthreads();
    return buffer;
  }

  Storage& storage_;
  int turn_ = 0;
};

// Running sums of whole numbers, in the order of their keys and then of their places.
//
// The items are dealt into a bin for each thread, and only the bins that matter are put in order.
// The bins' edges are a sample of the items themselves. So the bins are about equally full however
// the keys crowd or tie, and no data make this slow.
class RunningSums {
 public:
  struct Storage {
    std::array<double, kThreads> edge_keys, starts, floors;
    std::array<int, kThreads> edge_items, ends;
  };

  // `items` and `bins` have room for as many as there will be keys.
  __device__ RunningSums(Storage& storage, uint16_t* items, uint8_t* bins)
      : shared_(storage), items_(items), bins_(bins) {}

  // Calls visit(item, its running sum) in some thread, for each item. With `lowest_only`, it leaves
  // out bins in which the sum cannot be at its least. The threads may just have written the `keys`.
  template <class Term, class Visit>
  __device__ void each_sum(Team& team, const double* keys, int count, Term term, bool lowest_only,
                           Visit visit) {
    deal(team, keys, count);
    double rise = 0, fall = 0;
    for (int at = begin(thread()); at < shared_.ends[thread()]; ++at) {
      const double own = term(items_[at]);
      rise += std::fmax(own, 0.0);
      fall += std::fmin(own, 0.0);
    }
    const double start = team.before(rise + fall);
    shared_.starts[thread()] = start;
    shared_.floors[thread()] = start + fall;
    const double lowest_end = team.least(start + rise + fall);
    each(count, [&](int place) {
      const int item = items_[place], bin = bins_[item];
      if (lowest_only && shared_.floors[bin] > lowest_end) return;
      double sum = shared_.starts[bin];
#pragma unroll 1
      for (int at = begin(bin); at < shared_.ends[bin]; ++at) {
        const int other = items_[at];
        if (!precedes(keys[item], item, keys[other], other)) sum += term(other);
      }
      visit(item, sum);
    });
  }

  __device__ static bool precedes(double key, int item, double other_key, int other) {
    return key < other_key || (key == other_key && item < other);
  }

 private:
  static constexpr int kItemsInBin = 10;

  __device__ int begin(int bin) const { return bin > 0 ? shared_.ends[bin - 1] : 0; }

  // A counting sort by bin.
  __device__ void deal(Team& team, const double* keys, int count) {
    const int n_edges = count / kItemsInBin < kThreads ? count / kItemsInBin : kThreads - 1;
    // One item from each of equal stretches, at a place that has no period. In 65,536ths.
    const int stretch = (count << 16) / (n_edges > 0 ? n_edges : 1);
    const auto sampled = [=](int at) {
      return (at * stretch + (at * 40503 & 0xFFFF) * ((stretch >> 16) - 1)) >> 16;
    };
    shared_.ends[thread()] = 0;
    __syncthreads();
    if (thread() < n_edges) {
      const int item = sampled(thread());
      int rank = 0;
      for (int at = 0; at < n_edges; ++at)
        rank += precedes(keys[sampled(at)], sampled(at), keys[item], item) ? 1 : 0;
      shared_.edge_keys[rank] = keys[item];
      shared_.edge_items[rank] = item;
    }
    __syncthreads();
    each(count, [&](int item) {
      int bin = 0;
      for (int step = kThreads / 2; step > 0; step /= 2) {
        const int edge = bin + step - 1;
        if (edge < n_edges &&
            precedes(shared_.edge_keys[edge], shared_.edge_items[edge], keys[item], item))
          bin += step;
      }
      bins_[item] = static_cast<uint8_t>(bin);
      atomicAdd(&shared_.ends[bin], 1);
    });
    __syncthreads();
    shared_.ends[thread()] = static_cast<int>(team.before(shared_.ends[thread()]));
    __syncthreads();
    each(count, [&](int item) {
      items_[atomicAdd(&shared_.ends[bins_[item]], 1)] = static_cast<uint16_t>(item);
    });
    __syncthreads();
  }

  Storage& shared_;
  uint16_t* items_;
  uint8_t* bins_;
};

}  // namespace JAXBOOT_VARIANT
