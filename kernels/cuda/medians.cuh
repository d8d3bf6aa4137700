// The planar Tukey median of a batch of weight vectors: one block for each, in its shared memory.
//
// It is the search of native/depth/medians.cpp, and gives the same bits if compiled without fused
// multiply-adds. The threads share the passes over the rows, and the first keeps the polygons.
#pragma once

#include "boxes.cuh"

namespace JAXBOOT_VARIANT {

// `data` is (sets, n, 2), `weights` is (sets * per_set, n), and `medians` gets a point for each row
// of those: NaN for bad input, and infinity where another route must search. `spacing` and
// `rounding` are the relative errors of the data and of the weights.
struct Batch {
  const double *data, *weights;
  double* medians;
  int64_t per_set;
  int n;
  double spacing, rounding;
};

// A polygon of limited size. One that would outgrow it is `overfull`, and no longer means anything.
class Polygon {
 public:
  Polygon() = default;
  Polygon(const Polygon&) = delete;
  __device__ Polygon& operator=(const Polygon& other) {
    if (this == &other) return *this;
    size_ = other.size_;
    for (size_t at = 0; at < size(); ++at) vertices_[at] = other.vertices_[at];
    return *this;
  }

  __device__ bool overfull() const { return size_ > kRoom; }
  __device__ size_t size() const { return overfull() ? kRoom : size_; }
  __device__ bool empty() const { return size_ == 0; }
  __device__ void clear() { size_ = 0; }
  __device__ void push_back(const Vertex& vertex) {
    if (size_++ < kRoom) vertices_[size_ - 1] = vertex;
  }
  __device__ Vertex& operator[](size_t at) { return vertices_[at]; }
  __device__ const Vertex& operator[](size_t at) const { return vertices_[at]; }

 private:
  static constexpr int kRoom = 40;
  int size_;
  std::array<Vertex, kRoom> vertices_;
};

enum class Progress : uint8_t { kSearching, kFinished, kGivenUp };

// The start of a block's shared memory. The arrays of `Replicate` follow.
struct Shared {
  Search<Polygon> search;
  Team::Storage team;
  RunningSums::Storage sums;
  std::array<Frame, 2> frames;
  int n_present;
  Progress progress;
};

// A place, a mass and two angles; and for each angle its item and bin, and the row's number.
constexpr size_t kBytesForRow = 5 * sizeof(double) + 3 * sizeof(uint16_t) + 2 * sizeof(uint8_t);
// Beyond this, the fixed-point places of `RunningSums` would overflow.
constexpr int kMostRows = 16000;

constexpr size_t shared_bytes(int n) { return sizeof(Shared) + kBytesForRow * n; }

class Replicate {
 public:
  __device__ Replicate(const Batch& batch, int64_t number, Shared& shared)
      : batch_(batch),
        data_(batch.data + number / batch.per_set * 2 * batch.n),
        weights_(batch.weights + number * batch.n),
        out_(batch.medians + 2 * number),
        shared_(shared),
        team_(shared.team),
        boxes_{
            reals(0), reals(1), reals(2), reals(3), 0, {}, relative_error(batch.spacing, batch.n)},
        sums_(shared.sums, shorts(1), reinterpret_cast<uint8_t*>(shorts(3))) {}

  __device__ void run() {
    if (!take_rows()) return answer({NAN, NAN});
#pragma unroll 1
    for (int j = 0; j < 2; ++j) {
      if (!take_frame(j)) return answer({kInfinity, kInfinity});
    }
    if (search() == Progress::kGivenUp) return answer({kInfinity, kInfinity});
    if (thread() != 0) return;
    const auto [point, row] = centre_found(shared_.search, blur(), boxes_);
    if (row == boxes_.count())
      return answer({shared_.frames[0].restored(point[0]), shared_.frames[1].restored(point[1])});
    const double* observed = data_ + size_t{2} * shorts(0)[row];
    answer({observed[0], observed[1]});
  }

 private:
  __device__ double* reals(int64_t array) const {
    return reinterpret_cast<double*>(&shared_ + 1) + array * batch_.n;
  }
  __device__ uint16_t* shorts(int64_t array) const {
    return reinterpret_cast<uint16_t*>(reals(5)) + array * batch_.n;
  }

  __device__ void answer(Point median) const {
    if (thread() != 0) return;
    out_[0] = median[0];
    out_[1] = median[1];
  }

  __device__ Point blur() const {
    return {boxes_.margin[0] + boxes_.relative, boxes_.margin[1] + boxes_.relative};
  }

  // Copies the rows of positive mass, in their order. The masses are whole numbers whose sums are
  // exact, and a power of two keeps counts so. False if the weights or those rows are bad.
  __device__ bool take_rows() {
    const int n = batch_.n, share = (n + kThreads - 1) / kThreads;
    const int first = thread() * share, end = first + share < n ? first + share : n;
    double sum = 0, moved = 0, total = 0;
    each(n, [&](int64_t row) {
      const bool finite = std::isfinite(data_[2 * row]) && std::isfinite(data_[2 * row + 1]);
      sum += weights_[row] == 0 || (weights_[row] > 0 && finite) ? weights_[row] : NAN;
    });
    sum = team_.sum(sum);
    if (!(sum > 0 && sum < kInfinity)) return false;
    const double factor = 0x1p50 / std::fmax(std::scalbn(1.0, std::ilogb(sum)), 0x1p-900);
    int place = 0;
    for (int row = first; row < end; ++row) place += std::rint(weights_[row] * factor) > 0 ? 1 : 0;
    place = static_cast<int>(team_.before(place));
    for (int64_t row = first; row < end; ++row) {
      const double scaled = weights_[row] * factor, mass = std::rint(scaled);
      moved += std::abs(mass - scaled);
      total += mass;
      if (!(mass > 0)) continue;
      boxes_.xs[place] = data_[2 * row];
      boxes_.ys[place] = data_[2 * row + 1];
      boxes_.masses[place] = mass;
      shorts(0)[place++] = static_cast<uint16_t>(row);
    }
    if (thread() == kThreads - 1) shared_.n_present = place;
    tie_ = team_.sum(moved) + batch_.rounding * 0x1p51;
    total_ = team_.sum(total);
    boxes_.n = shared_.n_present;
    return total_ > 0;
  }

  // Puts coordinate `j` in its frame. False if it is on several scales, which no frame resolves.
  __device__ bool take_frame(int j) {
    double *values = reals(j), low = kInfinity, high = -kInfinity, least = low, most = high;
    const double* masses = boxes_.masses;
    const auto mass_of = [=](int at) { return masses[at]; };
    sums_.each_sum(team_, values, boxes_.n, mass_of, false, [&](int at, double through) {
      if (through >= total_ / 4) low = std::fmin(low, values[at]);
      if (total_ - through + masses[at] >= total_ / 4) high = std::fmax(high, values[at]);
      least = std::fmin(least, values[at]);
      most = std::fmax(most, values[at]);
    });
    const auto mean_size = [&] {
      double mean = 0;
      for (int at = 0; thread() == 0 && at < boxes_.n; ++at)
        mean += std::abs(values[at]) * (masses[at] / total_);
      return team_.sum(mean);
    };
    const auto clustered = [&](double anchor, double reach, double noise, double share) {
      double mass = 0, first = kInfinity, last = -kInfinity;
      each(boxes_.n, [&](int at) {
        if (!(std::abs(values[at] - anchor) < reach)) return;
        mass += std::abs(values[at] - anchor) > noise ? masses[at] : 0;
        first = std::fmin(first, values[at]);
        last = std::fmax(last, values[at]);
      });
      if (team_.sum(mass) < share * total_) return false;
      last = team_.most(last);
      return last - team_.least(first) > noise;
    };
    // One at a time, since the order of a call's arguments is the compiler's choice.
    low = team_.least(low);
    high = team_.most(high);
    least = team_.least(least);
    most = team_.most(most);
    const Frame frame = Frame::between(low, high, batch_.spacing, boxes_.relative, mean_size);
    if (frame.has_several_scales(least, most, batch_.spacing, clustered)) return false;
    each(boxes_.n, [&](int at) {
      values[at] = std::clamp((values[at] - frame.centre) / frame.scale, -1e300, 1e300);
    });
    boxes_.margin = {boxes_.margin[1], frame.margin};
    if (thread() == 0) shared_.frames[j] = frame;
    return true;
  }

  __device__ Progress search() {
    Search<Polygon>& state = shared_.search;
    if (thread() == 0) state.start({shared_.frames[0].reach, shared_.frames[1].reach}, blur());
    for (size_t step = 0;; ++step) {
      if (thread() == 0) {
        const bool stuck =
            state.deeper.overfull() || state.as_deep.overfull() || step > most_steps(batch_.n);
        shared_.progress = stuck                  ? Progress::kGivenUp
                           : state.choose_query() ? Progress::kSearching
                                                  : Progress::kFinished;
      }
      __syncthreads();
      if (shared_.progress != Progress::kSearching) return shared_.progress;
      const Point query = state.query, witness = state.witness;
      const double needed = state.best - tie_;
      const bool is_corner = state.corner != nullptr;
      const Boxes::Halfplane lightest = boxes_.lightest_halfplane(team_, sums_, query);
      if (is_corner && !(lightest.depth < needed)) {
        if (thread() == 0) state.corner->checked = true;
        continue;
      }
      const Cut cut =
          boxes_.advanced(team_, boxes_.cut_off(team_, query, lightest), witness, needed);
      if (thread() == 0) state.narrow(lightest.depth, tie_, cut);
    }
  }

  const Batch& batch_;
  const double *data_, *weights_;
  double* out_;
  Shared& shared_;
  Team team_;
  Boxes boxes_;
  RunningSums sums_;
  double tie_ = 0, total_ = 0;
};

// Four blocks of 128 threads fill a multiprocessor's registers at 128 each.
__global__ void __launch_bounds__(kThreads, 4)
    plane_medians(Batch batch) {  // NOLINT(misc-definitions-in-headers)
#if defined(__CUDACC__)
  extern __shared__ double memory[];
#else
  double* memory = emulated::shared_memory();
#endif
  Replicate(batch, blockIdx.x, *reinterpret_cast<Shared*>(memory)).run();
}

}  // namespace JAXBOOT_VARIANT
