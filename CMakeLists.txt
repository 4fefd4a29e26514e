cmake_minimum_required(VERSION 3.21)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS include/pflow/version.hpp)
file(STRINGS include/pflow/version.hpp version REGEX "^#define PFLOW_VERSION_")
list(TRANSFORM version REPLACE "[^0-9]" "")
list(JOIN version . version)
project(pflow VERSION ${version} DESCRIPTION "Particle flow and particle filters on Eigen" LANGUAGES CXX)

include(GNUInstallDirs)

option(PFLOW_USE_XSIMD "Run particles in SIMD lanes when xsimd is found" ON)
option(PFLOW_INSTALL "Generate the install rules" ${PROJECT_IS_TOP_LEVEL})

# Eigen's version file accepts a single major version, so the minimum is checked here instead.
if(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 REQUIRED NO_MODULE)
  if(Eigen3_VERSION VERSION_LESS 3.4)
    message(FATAL_ERROR "pflow needs Eigen 3.4 or later, but found ${Eigen3_VERSION}")
  endif()
endif()

include(cmake/pflowLanes.cmake)
pflow_find_lanes(lane_libraries lane_definitions)

add_library(pflow INTERFACE)
add_library(pflow::pflow ALIAS pflow)
target_compile_features(pflow INTERFACE cxx_std_17)
target_include_directories(pflow INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# What the headers need on Windows. MSVC's older lambda processor gets `if constexpr` wrong, and a
# filter has more templates than a plain object file has sections. g++ moves AVX registers as if
# the stack were aligned for them, which there it is not (GCC bug 54412).
target_compile_options(pflow INTERFACE
  "$<$<COMPILE_LANG_AND_ID:CXX,MSVC>:/Zc:lambda;/bigobj>"
  "$<$<AND:$<PLATFORM_ID:Windows>,$<COMPILE_LANG_AND_ID:CXX,GNU>>:-Wa,-mbig-obj;-Wa,-muse-unaligned-vector-move>")
# An installed copy looks for xsimd again, on the machine where it is used.
target_link_libraries(pflow INTERFACE Eigen3::Eigen $<BUILD_INTERFACE:${lane_libraries}>)
target_compile_definitions(pflow INTERFACE $<BUILD_INTERFACE:${lane_definitions}>)

if(PFLOW_INSTALL)
  include(cmake/Install.cmake)
endif()

include(cmake/Parts.cmake)
set(example_packages CLI11 nlohmann_json fmt)
if(PROJECT_IS_TOP_LEVEL)
  # ICU ships no package file, so only CMake's own module can find it.
  find_package(ICU QUIET COMPONENTS uc)
  if(NOT ICU_FOUND)
    list(APPEND example_packages ICU)
  endif()
endif()
if(WIN32 AND PROJECT_IS_TOP_LEVEL AND NOT DEFINED PFLOW_BUILD_EXAMPLES)
  message(STATUS "pflow: leaving out the example programs, because their files need POSIX")
  set(PFLOW_BUILD_EXAMPLES OFF CACHE BOOL "Build the example programs")
endif()
pflow_optional_part(PFLOW_BUILD_EXAMPLES "example programs" ${example_packages})
pflow_optional_part(PFLOW_BUILD_TESTS "tests" Catch2)
pflow_optional_part(PFLOW_BUILD_BENCHMARKS "benchmarks" benchmark)

if(PFLOW_BUILD_EXAMPLES OR PFLOW_BUILD_TESTS OR PFLOW_BUILD_BENCHMARKS)
  include(cmake/ProgramSettings.cmake)
endif()
if(PFLOW_BUILD_EXAMPLES)
  add_subdirectory(examples)
  if(CMAKE_BUILD_TYPE STREQUAL Test)
    include(cmake/PrecompileExamples.cmake)
  endif()
endif()
if(PFLOW_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(PFLOW_BUILD_BENCHMARKS)
  add_subdirectory(bench)
endif()
