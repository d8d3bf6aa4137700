cmake_minimum_required(VERSION 3.24)
# Machine code for compute capability 8.x and 9.0, and PTX from which the driver makes later ones.
set(CMAKE_CUDA_ARCHITECTURES 80-real 90 CACHE STRING "The GPUs to compile for")
project(jaxboot_cuda LANGUAGES CXX CUDA)

# XLA's headers come with jaxlib.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import jaxlib; print(jaxlib.__path__[0], end='/include')"
  OUTPUT_VARIABLE xla_headers COMMAND_ERROR_IS_FATAL ANY)

add_library(jaxboot_cuda SHARED library.cu)
target_compile_features(jaxboot_cuda PRIVATE cuda_std_17)
target_include_directories(jaxboot_cuda PRIVATE ../native)
target_include_directories(jaxboot_cuda SYSTEM PRIVATE ${xla_headers})
target_compile_definitions(jaxboot_cuda PRIVATE JAXBOOT_VARIANT=jaxboot_cuda)
# Ties are decided by roundings, so the compiler may not fuse any. ptxas prints what it allocates.
target_compile_options(jaxboot_cuda PRIVATE -fmad=false --expt-relaxed-constexpr -Xptxas=-v)
# CUDA's runtime is linked in, and must not stand in for the one that JAX loads.
target_link_options(jaxboot_cuda PRIVATE LINKER:--exclude-libs,ALL)
install(TARGETS jaxboot_cuda LIBRARY DESTINATION jaxboot_cuda)
