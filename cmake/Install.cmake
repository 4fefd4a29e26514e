# Install rules. Every path in the installed files is relative, so the prefix can be moved.
include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_DATADIR}/cmake/pflow)

install(DIRECTORY include/pflow DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}
  FILES_MATCHING PATTERN "*.hpp")
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/pflow)
install(TARGETS pflow EXPORT pflowTargets)
install(EXPORT pflowTargets NAMESPACE pflow:: DESTINATION ${package_dir})

configure_file(cmake/pflowConfig.cmake.in pflowConfig.cmake @ONLY)
write_basic_package_version_file(pflowConfigVersion.cmake
  COMPATIBILITY SameMajorVersion ARCH_INDEPENDENT)
install(FILES
  ${PROJECT_BINARY_DIR}/pflowConfig.cmake
  ${PROJECT_BINARY_DIR}/pflowConfigVersion.cmake
  cmake/pflowLanes.cmake
  DESTINATION ${package_dir})

file(RELATIVE_PATH pc_to_headers
  ${CMAKE_INSTALL_FULL_DATADIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
if(lane_libraries)
  set(pc_lane_requirement ", xsimd >= 8.1")
else()
  set(pc_lane_flag " -DPFLOW_NO_XSIMD")
endif()
configure_file(cmake/pflow.pc.in pflow.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/pflow.pc DESTINATION ${CMAKE_INSTALL_DATADIR}/pkgconfig)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  set(CPACK_PACKAGE_FILE_NAME pflow-${PROJECT_VERSION})
  set(CPACK_PACKAGE_VENDOR "The pflow authors")
  set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
  set(CPACK_SOURCE_GENERATOR TGZ)
  set(CPACK_SOURCE_IGNORE_FILES "/[.]git/" "^${PROJECT_SOURCE_DIR}/build/")
  set(CPACK_VERBATIM_VARIABLES ON)
  include(CPack)
endif()
