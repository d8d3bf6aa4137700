// As much of CUDA as the kernel uses, on a CPU. Each thread of a block is a fiber.
//
// One warp runs as far as it can before the next starts, in an order that changes at each barrier.
// Shared memory starts as garbage. Under the thread sanitizer only __syncthreads orders memory: as
// on a GPU, a shuffle does not. Threads that disagree on a barrier or a shuffle abort the program.
//
// From the environment: EMULATED_SKIP names a barrier to leave out, as FILE:LINE, and
// EMULATED_BYTES is the shared memory that the device really grants, whatever it says.
#pragma once

#include <ucontext.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <string>

#if defined(__SANITIZE_THREAD__)
#include <sanitizer/tsan_interface.h>
#define UNDER_TSAN(call) call
#else
#define UNDER_TSAN(call)
#endif

// The scheduler is no part of what is checked or counted.
#if defined(__clang__)
#define UNWATCHED \
  __attribute__((no_sanitize("thread", "address", "undefined", "coverage"), noinline))
#else
#define UNWATCHED \
  __attribute__((no_sanitize("thread", "address", "undefined"), no_sanitize_coverage, noinline))
#endif

// NOLINTBEGIN(bugprone-reserved-identifier, modernize-avoid-c-arrays): the names are CUDA's, and
// the members of a std::array would be watched.
namespace emulated {

constexpr int kThreads = 128, kWarp = 32, kSharedBytes = 227 * 1024;
constexpr size_t kStackBytes = size_t{1} << 17;

enum class Wait : uint8_t { kNothing, kWarp, kBlock, kEnd };

struct Fiber {
  void* jump[5];
  void* watcher;
  Wait wait;
  int line, shuffles, barriers;
  double offered[2];
  int64_t operations;
};

struct Index {
  unsigned x;
};

inline Fiber fibers[kThreads], scheduler;
inline Fiber* running = &scheduler;
inline unsigned block;
inline double* memory;
inline void (*body)(void*);
inline void* argument;
// Addresses that stand for the start, the end and the barriers in the sanitizer's record of order.
inline char start_edge, end_edge, barrier_edges[2];
// The operations of all the threads; and of the slowest between each two barriers, added up.
inline int64_t work, span;
inline const char* const skipped = std::getenv("EMULATED_SKIP");

UNWATCHED inline double* shared_memory() { return memory; }
UNWATCHED inline Index thread_index() { return {static_cast<unsigned>(running - fibers)}; }
UNWATCHED inline Index block_index() { return {block}; }

// swapcontext would make a system call each time.
UNWATCHED inline void jump_to(Fiber* next) { __builtin_longjmp(next->jump, 1); }
UNWATCHED inline void switch_to(Fiber* next) {
  if (__builtin_setjmp(running->jump) != 0) return;
  running = next;
  UNDER_TSAN(__tsan_switch_to_fiber(next->watcher, __tsan_switch_to_fiber_no_sync));
  jump_to(next);
}

UNWATCHED inline void wait_for(Wait wait, int line) {
  running->wait = wait;
  running->line = line;
  switch_to(&scheduler);
}

UNWATCHED inline void barrier(const char* place, int line) {
  if (skipped != nullptr && std::strstr(place, skipped) != nullptr) return;
  [[maybe_unused]] char* edge = &barrier_edges[running->barriers++ % 2];
  UNDER_TSAN(__tsan_release(edge));
  wait_for(Wait::kBlock, line);
  UNDER_TSAN(__tsan_acquire(edge));
}

// The value of the lane that is `up` below this one, or whose number differs in the bits `flip`.
UNWATCHED inline double shuffle(double value, int up, int flip, int line) {
  const int turn = running->shuffles++ % 2, lane = static_cast<int>(running - fibers) % kWarp;
  running->offered[turn] = value;
  wait_for(Wait::kWarp, line);
  return (running - lane)[(lane >= up ? lane - up : lane) ^ flip].offered[turn];
}

UNWATCHED inline void fiber_main() {
  while (true) {
    wait_for(Wait::kEnd, 0);
    UNDER_TSAN(__tsan_acquire(&start_edge));
    body(argument);
    UNDER_TSAN(__tsan_release(&end_edge));
  }
}

UNWATCHED inline void make_fiber(Fiber* fiber) {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = std::malloc(kStackBytes);
  context.uc_stack.ss_size = kStackBytes;
  makecontext(&context, fiber_main, 0);
  UNDER_TSAN(fiber->watcher = __tsan_create_fiber(0));
  if (__builtin_setjmp(scheduler.jump) != 0) return;
  running = fiber;
  UNDER_TSAN(__tsan_switch_to_fiber(fiber->watcher, __tsan_switch_to_fiber_no_sync));
  setcontext(&context);
}

// Lets these fibers go on, if they all wait for this at one place.
UNWATCHED inline bool release(Fiber* first, int count, Wait wait) {
  for (int at = 0; at < count; ++at) {
    if (first[at].wait != wait || first[at].line != first->line) return false;
  }
  for (int at = 0; at < count; ++at) first[at].wait = Wait::kNothing;
  return true;
}

UNWATCHED inline void run_block(size_t bytes) {
  static uint32_t order = 1;
  memory = static_cast<double*>(std::malloc(bytes));
  std::memset(memory, block % 2 == 0 ? 0xFF : 0x5A, bytes);
  UNDER_TSAN(__tsan_release(&start_edge));
  for (Fiber& fiber : fibers) fiber.wait = Wait::kNothing;
  do {
    order = order * 1664525 + 1013904223;
    for (size_t warp = 0; warp < kThreads / kWarp; ++warp) {
      Fiber* first = fibers + (warp ^ order >> 30) * kWarp;
      do {
        for (int lane = 0; lane < kWarp; ++lane) {
          Fiber* fiber = first + (lane ^ (order >> 25) % kWarp);
          if (fiber->wait == Wait::kNothing) switch_to(fiber);
        }
      } while (release(first, kWarp, Wait::kWarp));
    }
    int64_t slowest = 0;
    for (Fiber& fiber : fibers) {
      slowest = fiber.operations > slowest ? fiber.operations : slowest;
      work += fiber.operations;
      fiber.operations = 0;
    }
    span += slowest;
  } while (release(fibers, kThreads, Wait::kBlock));
  if (!release(fibers, kThreads, Wait::kEnd)) {
    std::fputs("The threads diverge at a barrier or a shuffle.\n", stderr);
    std::abort();
  }
  UNDER_TSAN(__tsan_acquire(&end_edge));
  std::free(memory);
}

UNWATCHED inline void run_grid(unsigned blocks, size_t bytes, void (*call)(void*), void* given) {
  UNDER_TSAN(scheduler.watcher = __tsan_get_current_fiber());
  if (body == nullptr) {
    for (Fiber& fiber : fibers) make_fiber(&fiber);
  }
  body = call;
  argument = given;
  for (block = 0; block < blocks; ++block) run_block(bytes);
  argument = nullptr;
}

}  // namespace emulated

#define EMULATED_TEXT(line) #line
#define EMULATED_PLACE(line) __FILE__ ":" EMULATED_TEXT(line) ";"
#define __device__
#define __global__ inline
#define __launch_bounds__(...)
#define threadIdx emulated::thread_index()
#define blockIdx emulated::block_index()
#define __syncthreads() emulated::barrier(EMULATED_PLACE(__LINE__), __LINE__)
#define __shfl_up_sync(lanes, value, up) emulated::shuffle(value, up, 0, __LINE__)
#define __shfl_xor_sync(lanes, value, flip) emulated::shuffle(value, 0, flip, __LINE__)

// With -fsanitize-coverage=trace-pc the compiler calls this in each basic block.
extern "C" UNWATCHED __attribute__((weak)) void __sanitizer_cov_trace_pc() {
  ++emulated::running->operations;
}
// NOLINTEND(bugprone-reserved-identifier, modernize-avoid-c-arrays)

inline int atomicAdd(int* sum, int term) { return __atomic_fetch_add(sum, term, __ATOMIC_RELAXED); }

using cudaStream_t = void*;
using dim3 = unsigned;
enum cudaError_t : uint8_t { cudaSuccess, cudaErrorInvalidValue };
enum : uint8_t {
  cudaDevAttrMaxSharedMemoryPerBlockOptin,
  cudaFuncAttributeMaxDynamicSharedMemorySize
};

inline const char* cudaGetErrorString(cudaError_t /*error*/) { return "invalid argument"; }

inline cudaError_t emulated_answer(int* out, int value) {
  *out = value;
  return cudaSuccess;
}
inline cudaError_t cudaGetDeviceCount(int* count) { return emulated_answer(count, 1); }
inline cudaError_t cudaGetDevice(int* device) { return emulated_answer(device, 0); }
inline cudaError_t cudaDeviceGetAttribute(int* bytes, int /*attribute*/, int /*device*/) {
  return emulated_answer(bytes, emulated::kSharedBytes);
}

template <class Kernel>
cudaError_t cudaFuncSetAttribute(Kernel /*kernel*/, int /*attribute*/, int bytes) {
  return bytes <= emulated::kSharedBytes ? cudaSuccess : cudaErrorInvalidValue;
}

template <class Argument>
cudaError_t cudaLaunchKernel(void (*kernel)(Argument), dim3 blocks, dim3 threads, void** arguments,
                             size_t bytes, cudaStream_t /*stream*/) {
  static std::mutex one_at_a_time;
  const char* granted = std::getenv("EMULATED_BYTES");
  if (threads != emulated::kThreads ||
      bytes > (granted ? std::stoul(granted) : emulated::kSharedBytes))
    return cudaErrorInvalidValue;
  const std::scoped_lock lock(one_at_a_time);
  auto call = [&] { kernel(*static_cast<Argument*>(arguments[0])); };
  emulated::run_grid(
      blocks, bytes, [](void* own) { (*static_cast<decltype(call)*>(own))(); }, &call);
  return cudaSuccess;
}
