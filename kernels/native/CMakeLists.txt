cmake_minimum_required(VERSION 3.18)
project(jaxboot_native LANGUAGES CXX)

option(JAXBOOT_WERROR "Treat warnings as errors" OFF)
option(JAXBOOT_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(FATAL_ERROR "The native kernels need the vector extensions of GCC or Clang.")
endif()

# scikit-build-core names the stable ABI's component from Python 3.12 on. Without that component
# nanobind ignores STABLE_ABI.
find_package(Python 3.11 REQUIRED
  COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)

# A module for each instruction set, so that no inline function of one can stand in for another's.
function(add_variant name)
  nanobind_add_module(${name} STABLE_ABI NOMINSIZE NB_SUPPRESS_WARNINGS NB_DOMAIN jaxboot${name}
    ${sources})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_compile_definitions(${name} PRIVATE JAXBOOT_VARIANT=${name})
  # Ties are decided by roundings, so the compiler may not fuse any.
  target_compile_options(${name} PRIVATE ${ARGN} -ffp-contract=off -fno-math-errno -Wall -Wextra)
  if(JAXBOOT_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(JAXBOOT_SANITIZE)
    set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1)
    target_compile_definitions(${name} PRIVATE JAXBOOT_SANITIZE _GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION jaxboot_kernels/native)
endfunction()

add_variant(_baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_variant(_avx2 -mavx2 -mfma)
  add_variant(_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw)
endif()
