# A wheel holds compiled code of xsimd and pybind11, and xsimd's headers; a repaired one holds libgomp too. Their
# licences ask that the notices go with them, so this takes those from the very copies that the build uses.
file(GLOB_RECURSE headers "${TENSORTOC_XSIMD_INCLUDE}/xsimd/*.hpp")
set(notices "")
foreach(header IN LISTS headers)
  file(READ "${header}" text)
  string(REPLACE ";" "," text "${text}") # which would split a list
  string(REGEX MATCHALL "/\\*[^\n]*\n( *\\*[^/\n][^\n]*\n| *\\*\n)+" comments "${text}")
  list(FILTER comments INCLUDE REGEX "[Cc]opyright")
  list(TRANSFORM comments REPLACE "\n +" "\n ")
  list(APPEND notices ${comments})
endforeach()
list(REMOVE_DUPLICATES notices)
list(JOIN notices "\n" notices)

execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(*(f.read_text() for f in m.files('pybind11') if f.name == 'LICENSE'))"
  OUTPUT_VARIABLE licence
  ERROR_QUIET)
if(NOT licence MATCHES "Redistribution")
  message(WARNING "pybind11's licence was not found. Add the BSD 3-clause text to this wheel before you distribute it.")
endif()
file(WRITE "${PROJECT_BINARY_DIR}/NOTICE"
     "This package holds code from xsimd and pybind11. The BSD conditions and disclaimer below apply to both.\n\n"
     "xsimd\n\n${notices}\n\npybind11\n\n${licence}")

if(OpenMP_CXX_FOUND AND "gomp" IN_LIST OpenMP_CXX_LIB_NAMES)
  file(APPEND "${PROJECT_BINARY_DIR}/NOTICE"
       "\nlibgomp\n\nIf tensortoc.libs holds libgomp, that is GCC's OpenMP runtime, unchanged, under the GNU GPL version 3 or "
       "later with the GCC Runtime Library Exception 3.1. Its source is at https://gcc.gnu.org.\n\n")
  # Where Red Hat's systems, as manylinux is, and Debian's keep the two texts.
  file(GLOB texts /usr/share/licenses/libgcc/COPYING3 /usr/share/licenses/libgcc/COPYING.RUNTIME
       /usr/share/doc/libgomp1/copyright /usr/share/common-licenses/GPL-3)
  if(NOT texts)
    message(WARNING "libgomp's licence was not found. Add it to this wheel if you distribute libgomp in it.")
  endif()
  foreach(path IN LISTS texts)
    file(READ "${path}" text)
    file(APPEND "${PROJECT_BINARY_DIR}/NOTICE" "${text}\n")
  endforeach()
endif()
install(FILES "${PROJECT_BINARY_DIR}/NOTICE" DESTINATION tensortoc)
