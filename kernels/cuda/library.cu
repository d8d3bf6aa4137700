// What jaxboot_kernels/cuda.py loads: the kernel's handler for XLA, and facts about the devices.
#include "medians.cuh"
#include "xla/ffi/api/ffi.h"

namespace JAXBOOT_VARIANT {
namespace {

namespace ffi = xla::ffi;
using Reals = ffi::Buffer<ffi::F64>;

// The most rows that a block has room for on this device; 0 if it cannot be asked.
int most_rows(int device) {
  int bytes = 0;
  if (cudaDeviceGetAttribute(&bytes, cudaDevAttrMaxSharedMemoryPerBlockOptin, device) !=
      cudaSuccess)
    return 0;
  const size_t room = std::max<size_t>(bytes, sizeof(Shared)) - sizeof(Shared);
  return static_cast<int>(std::min<size_t>(room / kBytesForRow, kMostRows));
}

// Under vmap every array has more leading axes, which all share.
ffi::Error launch(cudaStream_t stream, Reals data, Reals weights, double spacing, double rounding,
                  ffi::Result<Reals> medians) {
  const auto count = static_cast<int64_t>(medians->element_count() / 2);
  if (count == 0) return ffi::Error::Success();
  const auto n = static_cast<int64_t>(weights.element_count()) / count;
  const auto sets = n > 0 ? static_cast<int64_t>(data.element_count()) / (2 * n) : 0;
  if (sets == 0 || count % sets != 0 || count > INT32_MAX || weights.dimensions().back() != n)
    return ffi::Error::InvalidArgument("The shapes of the data and the weights do not match.");
  int device = 0;
  cudaError_t status = cudaGetDevice(&device);
  const int most = most_rows(device);
  if (status == cudaSuccess && n > most)
    return ffi::Error::InvalidArgument("The rows do not fit in this device's shared memory.");
  // The limit belongs to the function. It is always the same, so that threads cannot undo it.
  if (status == cudaSuccess) {
    status = cudaFuncSetAttribute(plane_medians, cudaFuncAttributeMaxDynamicSharedMemorySize,
                                  static_cast<int>(shared_bytes(most)));
  }
  Batch batch{data.typed_data(), weights.typed_data(), medians->typed_data(),
              count / sets,      static_cast<int>(n),  spacing,
              rounding};
  std::array<void*, 1> arguments{&batch};
  if (status == cudaSuccess) {
    status = cudaLaunchKernel(plane_medians, static_cast<unsigned>(count), kThreads,
                              arguments.data(), shared_bytes(batch.n), stream);
  }
  return status == cudaSuccess ? ffi::Error::Success()
                               : ffi::Error::Internal(cudaGetErrorString(status));
}

template <class Binding>
auto with_arguments(Binding binding) {
  return std::move(binding)
      .template Arg<Reals>()
      .template Arg<Reals>()
      .template Attr<double>("spacing")
      .template Attr<double>("rounding")
      .template Ret<Reals>();
}

}  // namespace
}  // namespace JAXBOOT_VARIANT

// The tests compile this file for a CPU, which has no streams.
#if defined(__CUDACC__)
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    jaxboot_plane_medians, JAXBOOT_VARIANT::launch,
    JAXBOOT_VARIANT::with_arguments(
        xla::ffi::Ffi::Bind().Ctx<xla::ffi::PlatformStream<cudaStream_t>>()));
extern "C" const char* jaxboot_platform() { return "cuda"; }
#else
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxboot_plane_medians, ([](auto... given) {
                                return JAXBOOT_VARIANT::launch(nullptr, given...);
                              }),
                              JAXBOOT_VARIANT::with_arguments(xla::ffi::Ffi::Bind()));
extern "C" const char* jaxboot_platform() { return "cpu"; }
#endif

// The most rows that every device has room for; 0 if there is none that CUDA can reach.
extern "C" int jaxboot_most_rows() {
  int count = 0, most = JAXBOOT_VARIANT::kMostRows;
  if (cudaGetDeviceCount(&count) != cudaSuccess || count == 0) return 0;
  for (int device = 0; device < count; ++device)
    most = std::min(most, JAXBOOT_VARIANT::most_rows(device));
  return most;
}
