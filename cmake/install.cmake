# Installs the headers and the files for find_package(tensortoc). In a wheel, the Python package is the prefix.
include(CMakePackageConfigHelpers)

if(SKBUILD)
  set(prefix tensortoc/)
  install(DIRECTORY "${TENSORTOC_XSIMD_INCLUDE}/xsimd" DESTINATION ${prefix}include)
else()
  set(prefix "")
  set(TENSORTOC_XSIMD_HINT "${TENSORTOC_XSIMD_INCLUDE}")
endif()
set(config ${prefix}share/cmake/tensortoc)

install(DIRECTORY cpp/include/tensortoc DESTINATION ${prefix}include)
install(TARGETS tensortoc EXPORT tensortocTargets INCLUDES DESTINATION ${prefix}include)
install(EXPORT tensortocTargets NAMESPACE tensortoc:: DESTINATION ${config})
configure_file(cmake/tensortocConfig.cmake.in tensortocConfig.cmake @ONLY)
write_basic_package_version_file(tensortocConfigVersion.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES "${PROJECT_BINARY_DIR}/tensortocConfig.cmake" "${PROJECT_BINARY_DIR}/tensortocConfigVersion.cmake"
              cmake/xsimd.cmake DESTINATION ${config})
