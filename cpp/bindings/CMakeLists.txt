find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 3.0.2 REQUIRED CONFIG)

set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

# The core is portable code. It calls the kernels through a table that one variant module supplies at import.
pybind11_add_module(_core NO_EXTRAS module.cpp runtime.cpp expression.cpp data.cpp evaluation.cpp constraints.cpp
                    basis.cpp grids.cpp fit.cpp coupling.cpp approximation.cpp solve.cpp survey.cpp march.cpp
                    refinement.cpp)
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0) # the header library is then compiled once
target_link_libraries(_core PRIVATE tensortoc ${CMAKE_DL_LIBS})
target_compile_options(_core PRIVATE -O2 -Wall -Wextra)
target_compile_definitions(_core PRIVATE TENSORTOC_EXTERNAL_KERNELS
                                         TENSORTOC_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
install(TARGETS _core LIBRARY DESTINATION tensortoc)

function(tensortoc_add_variant name)
  python_add_library(_kernels_${name} MODULE WITH_SOABI variant.cpp)
  target_link_libraries(_kernels_${name} PRIVATE tensortoc)
  target_compile_definitions(_kernels_${name} PRIVATE TENSORTOC_VARIANT=${name})
  target_compile_options(_kernels_${name} PRIVATE -O2 -Wall -Wextra ${ARGN})
  install(TARGETS _kernels_${name} LIBRARY DESTINATION tensortoc)
endfunction()

tensortoc_add_variant(baseline) # SSE2 on x86-64, NEON on ARM

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" TENSORTOC_X86)
if(TENSORTOC_X86)
  target_compile_definitions(_core PRIVATE TENSORTOC_X86_VARIANTS)
  tensortoc_add_variant(avx2 -mavx2 -mfma)
  tensortoc_add_variant(avx512 -mavx2 -mfma -mavx512f -mavx512cd -mavx512dq -mavx512bw -mavx512vl)
endif()
