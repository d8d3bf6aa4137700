// Medians and MADs along directions: see depth/weighted_rows.py and depth/outlyingness.py.
#include "depth/selection.hpp"

namespace JAXBOOT_VARIANT {
namespace {

nb::ndarray<nb::numpy, double> quantile_ends(const Input<double, 3>& values,
                                             const Input<double, 3>& weights,
                                             const Input<double, 2>& levels) {
  const size_t batch = values.shape(0), k = values.shape(1), n = checked_rows(values.shape(2));
  const bool shared = weights.shape(1) == 1;
  require(weights.shape(0) == batch && (shared || weights.shape(1) == k) && weights.shape(2) == n,
          "Each value needs a weight.");
  require(levels.shape(0) == batch && levels.shape(1) == 2, "Each vector needs two levels.");
  return output<double>(batch * k, 2, [&](double* out) {
    const Table copies(2, n);
    Selector selector(n);
    Pulse pulse;
    double total = 0;
    for (size_t row = 0; row < batch * k; ++row) {
      std::copy_n(values.data() + row * n, n, copies[0]);
      if (!shared || row % k == 0) {
        std::copy_n(weights.data() + (shared ? row / k : row) * n, n, copies[1]);
        total = sum(copies[1], n);
      }
      const auto ends = selector.ends(copies[0], copies[1], n, total, total * levels(row / k, 0),
                                      total * levels(row / k, 1));
      std::copy_n(ends.begin(), 2, out + 2 * row);
      pulse(n);
    }
  });
}

}  // namespace

void bind_outlyingness(nb::module_& module) { module.def("quantile_ends", quantile_ends); }

}  // namespace JAXBOOT_VARIANT
