# A wheel holds compiled code of xsimd and pybind11, and xsimd's headers. Both are under the BSD 3-clause licence, which
# asks that its text go with them, so this takes the notices from the very copies that the build uses.
file(STRINGS "${TENSORTOC_XSIMD_INCLUDE}/xsimd/xsimd.hpp" banner LIMIT_COUNT 10 REGEX "^ ?/?\\*")
list(JOIN banner "\n" banner)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(*(f.read_text() for f in m.files('pybind11') if f.name == 'LICENSE'))"
  OUTPUT_VARIABLE licence
  ERROR_QUIET)
if(NOT licence MATCHES "Redistribution")
  message(WARNING "pybind11's licence was not found. Add the BSD 3-clause text to this wheel before you distribute it.")
endif()
file(WRITE "${PROJECT_BINARY_DIR}/NOTICE"
     "This package holds code from xsimd and pybind11. The conditions and the disclaimer below apply to both.\n\n"
     "xsimd\n\n${banner}\n\npybind11\n\n${licence}")
install(FILES "${PROJECT_BINARY_DIR}/NOTICE" DESTINATION tensortoc)
