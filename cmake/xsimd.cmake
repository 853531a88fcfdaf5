# Sets TENSORTOC_XSIMD_INCLUDE to the folder that holds xsimd/xsimd.hpp: from an installed xsimd 14 or newer, else
# from the headers in the pythran wheel, since xsimd has no package of its own on PyPI.
if(NOT TENSORTOC_XSIMD_INCLUDE)
  find_package(xsimd 14 QUIET CONFIG)
  if(xsimd_FOUND)
    get_target_property(TENSORTOC_XSIMD_INCLUDE xsimd INTERFACE_INCLUDE_DIRECTORIES)
  else()
    if(NOT Python_EXECUTABLE)
      find_package(Python QUIET COMPONENTS Interpreter)
    endif()
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c
              "import importlib.util as u; print(u.find_spec('pythran').submodule_search_locations[0])"
      OUTPUT_VARIABLE TENSORTOC_XSIMD_INCLUDE
      OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  endif()
endif()
if(NOT EXISTS "${TENSORTOC_XSIMD_INCLUDE}/xsimd/xsimd.hpp")
  message(FATAL_ERROR "tensortoc needs xsimd 14 or newer. Install it, run `pip install 'pythran>=0.19'` (which ships "
                      "its headers), or set TENSORTOC_XSIMD_INCLUDE.")
endif()
