cmake_minimum_required(VERSION 3.20...4.0)
project(tensortoc VERSION 0.1.0 LANGUAGES CXX)

option(TENSORTOC_PYTHON "Build the Python extension modules, as a wheel always does" OFF)
option(TENSORTOC_TESTS "Build the C++ tests" OFF)
option(TENSORTOC_SANITIZE "Build the C++ tests with AddressSanitizer and UBSan" OFF)
# On macOS a second copy of libomp crashes beside PyTorch's.
if(APPLE)
  option(TENSORTOC_OPENMP "Use OpenMP where the compiler has it" OFF)
else()
  option(TENSORTOC_OPENMP "Use OpenMP where the compiler has it" ON)
endif()

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(cmake/xsimd.cmake)

add_library(tensortoc INTERFACE)
add_library(tensortoc::tensortoc ALIAS tensortoc)
target_compile_features(tensortoc INTERFACE cxx_std_17)
target_include_directories(tensortoc INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
target_include_directories(tensortoc SYSTEM INTERFACE $<BUILD_INTERFACE:${TENSORTOC_XSIMD_INCLUDE}>)
# Formulas round as written; the kernels ask for fused operations by name.
target_compile_options(tensortoc INTERFACE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-ffp-contract=off>
                                            $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi>)

find_package(Threads REQUIRED)
target_link_libraries(tensortoc INTERFACE $<BUILD_INTERFACE:Threads::Threads>)
if(TENSORTOC_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    target_link_libraries(tensortoc INTERFACE $<BUILD_INTERFACE:OpenMP::OpenMP_CXX>)
  endif()
endif()

include(cmake/install.cmake)

if(TENSORTOC_PYTHON OR SKBUILD)
  add_subdirectory(cpp/bindings)
endif()
if(SKBUILD)
  include(cmake/notice.cmake)
endif()
if(TENSORTOC_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
