// Runs the kernel on each batch in the standard input, all of which is float64.
//
// A batch is its n, count, spacing and rounding; its (n, 2) data; and its (count, n) weights. For
// each, the output has the (count, 2) medians, and then the `work` and the `span` that they took.
#include <vector>

#include "medians.cuh"

namespace {

// In a buffer of just that size, so that the address sanitizer sees any read beyond it.
std::vector<double> read(size_t count) {
  std::vector<double> values(count);
  values.resize(std::fread(values.data(), sizeof(double), count, stdin));
  return values;
}

}  // namespace

int main() {  // NOLINT(bugprone-exception-escape)
  using namespace JAXBOOT_VARIANT;
  for (std::vector<double> head; (head = read(4)).size() == 4;) {
    const auto n = static_cast<size_t>(head[0]), count = static_cast<size_t>(head[1]);
    const std::vector<double> data = read(2 * n), weights = read(count * n);
    std::vector<double> medians(2 * count);
    Batch batch{data.data(),         weights.data(), medians.data(), INT32_MAX,
                static_cast<int>(n), head[2],        head[3]};
    void* argument = &batch;
    emulated::work = emulated::span = 0;
    if (cudaLaunchKernel(plane_medians, count, kThreads, &argument, shared_bytes(batch.n),
                         nullptr) != cudaSuccess)
      return 1;
    medians.insert(medians.end(),
                   {static_cast<double>(emulated::work), static_cast<double>(emulated::span)});
    std::fwrite(medians.data(), sizeof(double), medians.size(), stdout);
  }
}
