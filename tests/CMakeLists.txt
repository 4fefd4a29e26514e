# The *_test.cpp files of each folder make one program, <folder>_tests.
find_package(Catch2 REQUIRED NO_MODULE)
include(${PROJECT_SOURCE_DIR}/cmake/TestUnits.cmake)

# Independent implementations that some tests compare against.
find_path(PFLOW_Random123_DIR Random123/philox.h)
find_path(PFLOW_boost_DIR boost/math/distributions.hpp)

# Removes the files that include one of those, if it is absent.
function(pflow_keep_buildable list)
  foreach(source IN LISTS ${list})
    foreach(package Random123 boost)
      file(STRINGS ${source} needs REGEX "^#include <${package}/")
      if(needs AND NOT PFLOW_${package}_DIR)
        cmake_path(GET source FILENAME name)
        message(STATUS "pflow: leaving out ${name}, because the headers of ${package} were not found")
        list(REMOVE_ITEM ${list} ${source})
      endif()
    endforeach()
  endforeach()
  set(${list} ${${list}} PARENT_SCOPE)
endfunction()

cmake_path(SET default_data_dir NORMALIZE ${PROJECT_SOURCE_DIR}/../shared/data)
set(PFLOW_DATA_DIR ${default_data_dir} CACHE PATH "The recordings that some tests read")
if(NOT IS_DIRECTORY ${PFLOW_DATA_DIR})
  message(STATUS "pflow: tests on recordings will be skipped, because ${PFLOW_DATA_DIR} is absent")
endif()

set(examples_dir ${PROJECT_BINARY_DIR}/examples)
if(CMAKE_CROSSCOMPILING_EMULATOR AND PFLOW_BUILD_EXAMPLES)
  # The tests then start each example through a script that puts the emulator in front of it.
  set(examples_dir ${CMAKE_CURRENT_BINARY_DIR}/emulated)
  list(JOIN CMAKE_CROSSCOMPILING_EMULATOR " " emulator)
  get_target_property(examples pflow_examples MANUALLY_ADDED_DEPENDENCIES)
  foreach(name IN LISTS examples)
    file(GENERATE OUTPUT ${examples_dir}/${name}
      CONTENT "#!/bin/sh\nexec ${emulator} '$<TARGET_FILE:${name}>' \"$@\"\n"
      FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE)
  endforeach()
endif()

add_library(test_settings INTERFACE)
target_link_libraries(test_settings INTERFACE pflow_program Catch2::Catch2)
target_include_directories(test_settings INTERFACE
  ${CMAKE_CURRENT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/examples)
foreach(folder IN ITEMS ${PFLOW_Random123_DIR} ${PFLOW_boost_DIR})
  if(folder)
    target_include_directories(test_settings SYSTEM INTERFACE ${folder})
  endif()
endforeach()
target_compile_definitions(test_settings INTERFACE
  PFLOW_CATCH_MAJOR=${Catch2_VERSION_MAJOR}
  PFLOW_DATA_DIR="${PFLOW_DATA_DIR}"
  PFLOW_EXAMPLES_DIR="${examples_dir}")
# Compiling takes longer than running, and Eigen's assertions catch wrong sizes.
target_compile_options(test_settings INTERFACE $<$<CONFIG:Release>:-O1> -UNDEBUG)

# Version 2 is only headers, but Debian's ready-made main is for this processor and libstdc++ alone.
if(TARGET Catch2::Catch2WithMain AND
   (Catch2_VERSION_MAJOR GREATER 2 OR NOT (CMAKE_CROSSCOMPILING OR PFLOW_HAS_LIBCXX)))
  add_library(test_main INTERFACE)
  target_link_libraries(test_main INTERFACE Catch2::Catch2WithMain)
else()
  add_library(test_main OBJECT support/main.cpp)
  target_link_libraries(test_main PRIVATE Catch2::Catch2 pflow_flags)
  target_compile_options(test_main PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O0>)
endif()

file(CONFIGURE OUTPUT precompiled.cpp CONTENT "")
add_library(test_precompiled OBJECT ${CMAKE_CURRENT_BINARY_DIR}/precompiled.cpp)
target_link_libraries(test_precompiled PRIVATE test_settings)
target_precompile_headers(test_precompiled PRIVATE support/precompiled.hpp)

# The tests fall into two parts, each with a target and a label. The library's are its Catch2
# programs. Integration is the examples, and the ways in which a user can build.
add_custom_target(pflow_library_tests)
add_custom_target(pflow_integration_tests)
add_custom_target(pflow_tests)
add_dependencies(pflow_tests pflow_library_tests pflow_integration_tests)

# Long statistical runs are tagged [slow]. They reach no new code, and here would take far too long.
if(PFLOW_SANITIZE OR CMAKE_CROSSCOMPILING)
  set(selection "~[slow]")
endif()

include(Sanitized.cmake)

pflow_folders_with(*_test.cpp folders)
if(NOT PFLOW_BUILD_EXAMPLES)
  message(STATUS "pflow: leaving out the examples' tests, because PFLOW_BUILD_EXAMPLES is off")
  list(REMOVE_ITEM folders examples)
endif()
foreach(folder IN LISTS folders)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*_test.cpp)
  if(NOT TARGET lidar_localization)
    list(FILTER sources EXCLUDE REGEX "/lidar_localization_test.cpp$")
  endif()
  if(PFLOW_SANITIZE)
    pflow_keep_sanitized(sources)
  endif()
  pflow_keep_buildable(sources)
  if(NOT sources)
    continue()
  endif()
  add_executable(${folder}_tests)
  pflow_add_test_files(${folder}_tests ${sources})
  target_link_libraries(${folder}_tests PRIVATE test_settings test_main)
  if(folder STREQUAL examples)
    set(part integration)
  else()
    set(part library)
    target_precompile_headers(${folder}_tests REUSE_FROM test_precompiled)
  endif()
  add_dependencies(pflow_${part}_tests ${folder}_tests)
  add_test(NAME ${folder} COMMAND ${folder}_tests ${selection})
  # Threads that spin while they wait would starve the tests that run beside them.
  set_tests_properties(${folder} PROPERTIES LABELS ${part} ENVIRONMENT
    "OMP_WAIT_POLICY=passive;LSAN_OPTIONS=suppressions=${PROJECT_SOURCE_DIR}/cmake/known_leaks.txt")
endforeach()
add_subdirectory(exec)
# It takes longest, so it starts first.
set_tests_properties(filter PROPERTIES COST 100)

if(TARGET examples_tests)
  find_package(nlohmann_json REQUIRED NO_MODULE)
  target_link_libraries(examples_tests PRIVATE example_support nlohmann_json::nlohmann_json)
  if(NOT PFLOW_SANITIZE)
    add_dependencies(examples_tests pflow_examples)
    target_link_libraries(examples_tests PRIVATE ring_case)
  endif()
endif()

if(WIN32)
  message(STATUS "pflow: leaving out the tests of installing, because they are shell scripts")
elseif(NOT PFLOW_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  if(lane_libraries AND CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
    add_subdirectory(instruction_sets)
  endif()
  foreach(way find_package fetch_content add_subdirectory pkg_config archive dispatch)
    add_test(NAME consumers/${way}
      COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/consumers/check ${way} --no-warn-unused-cli
              -DEigen3_DIR=${Eigen3_DIR} -Dxsimd_DIR=${xsimd_DIR}
              -DPFLOW_USE_XSIMD=${PFLOW_USE_XSIMD})
    set_tests_properties(consumers/${way} PROPERTIES
      LABELS integration ENVIRONMENT CXX=${CMAKE_CXX_COMPILER})
  endforeach()
endif()

if(NOT PFLOW_SANITIZE)
  if(MSVC OR NOT CMAKE_SYSTEM_NAME STREQUAL CMAKE_HOST_SYSTEM_NAME)
    message(STATUS "pflow: leaving out the compile errors, because they need the system's g++ or clang")
  else()
    add_subdirectory(compile_errors)
  endif()

  # Programs with settings that must not meet the other tests' in one link.
  function(pflow_add_lone_test name)
    add_executable(${name}_checks faults/${name}.cpp)
    target_link_libraries(${name}_checks PRIVATE pflow_program)
    target_compile_options(${name}_checks PRIVATE ${ARGN})
    add_dependencies(pflow_integration_tests ${name}_checks)
    add_test(NAME ${name} COMMAND ${name}_checks)
    set_tests_properties(${name} PROPERTIES LABELS integration)
  endfunction()
  pflow_add_lone_test(fast_math -O1 $<IF:$<BOOL:${MSVC}>,/fp:fast,-ffast-math>)
  if(CMAKE_CXX_COMPILER_ID STREQUAL Clang AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 18)
    # It warns of any infinity under that flag. This test is what shows that the results hold.
    target_compile_options(fast_math_checks PRIVATE -Wno-error=nan-infinity-disabled)
  endif()
  pflow_add_lone_test(quiet_build "$<$<NOT:$<BOOL:${MSVC}>>:-O3;-Wsign-conversion;-Werror>")
  if(WIN32)
    pflow_add_lone_test(after_windows)
  endif()
  pflow_add_lone_test(row_major -DEIGEN_DEFAULT_TO_ROW_MAJOR -UNDEBUG
    "$<$<NOT:$<BOOL:${MSVC}>>:-O0;-fno-rtti>")
endif()
