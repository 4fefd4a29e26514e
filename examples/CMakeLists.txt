# Each <name>.cpp, and each folder but support/, is one program. A folder's libraries.cmake links
# whatever else its program needs.
find_package(CLI11 REQUIRED NO_MODULE)
find_package(nlohmann_json REQUIRED NO_MODULE)
find_package(fmt REQUIRED NO_MODULE)
find_package(ICU REQUIRED COMPONENTS uc)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(example_support STATIC ${support_sources})
target_include_directories(example_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
add_library(example_format INTERFACE)
target_link_libraries(example_format INTERFACE
  $<IF:$<BOOL:${PFLOW_HAS_LIBCXX}>,fmt::fmt-header-only,fmt::fmt>)
target_link_libraries(example_support PUBLIC example_format
  PRIVATE pflow_flags CLI11::CLI11 nlohmann_json::nlohmann_json ICU::uc)
# Nothing here is timed, and CLI11 and the JSON library are slow to optimise.
target_compile_options(example_support PRIVATE $<$<CONFIG:Release>:-O1>)
set_source_files_properties(support/command_line.cpp support/results.cpp
  PROPERTIES COMPILE_OPTIONS -O0)

add_custom_target(pflow_examples)

function(pflow_add_example name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE pflow_program example_support)
  add_dependencies(pflow_examples ${name})
endfunction()

file(GLOB single_files CONFIGURE_DEPENDS *.cpp)
foreach(source IN LISTS single_files)
  cmake_path(GET source STEM name)
  pflow_add_example(${name} ${source})
endforeach()

# These time nothing, and take much longer to optimise than to run.
set_source_files_properties(bearings_only.cpp inertial_navigation.cpp terrain_navigation.cpp
  robot_localization/main.cpp robot_localization/recording.cpp robot_localization/scores.cpp
  radar_tracking/main.cpp radar_tracking/page.cpp radar_tracking/recording.cpp
  radar_tracking/scores.cpp radar_tracking/simulation.cpp
  time_series/flags.cpp time_series/main.cpp time_series/page.cpp time_series/reading.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)

pflow_folders_with(*.cpp folders)
list(REMOVE_ITEM folders support acoustic_tracking ring)
# The libraries with which ROS's map server reads its maps.
find_package(yaml-cpp QUIET NO_MODULE)
find_package(PkgConfig QUIET)
if(PkgConfig_FOUND)
  pkg_check_modules(GraphicsMagick QUIET IMPORTED_TARGET GraphicsMagick++)
endif()
set(lidar_hindrance "")
if(PFLOW_HAS_LIBCXX AND CMAKE_SYSTEM_NAME STREQUAL Linux)
  set(lidar_hindrance "its libraries are built for libstdc++")
elseif(NOT yaml-cpp_FOUND)
  set(lidar_hindrance "yaml-cpp was not found")
elseif(NOT TARGET PkgConfig::GraphicsMagick)
  set(lidar_hindrance "GraphicsMagick++ was not found with pkg-config")
endif()
if(lidar_hindrance)
  message(STATUS "pflow: leaving out lidar_localization, because ${lidar_hindrance}")
  list(REMOVE_ITEM folders lidar_localization)
endif()
foreach(name IN LISTS folders)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.cpp)
  pflow_add_example(${name} ${sources})
  include(${name}/libraries.cmake OPTIONAL)
endforeach()

# The acoustic report shows the ring too. As an archive it is linked after the timed files.
add_library(ring_case STATIC ring/case.cpp ring/picture.cpp)
target_link_libraries(ring_case PRIVATE pflow_program example_support)
target_compile_options(ring_case PRIVATE $<$<CONFIG:Release>:-O1>)
pflow_add_example(ring ring/main.cpp)
target_link_libraries(ring PRIVATE ring_case)

# The filters register themselves, so the demo is acoustic_tracking with fewer files to compile.
set(timed acoustic_tracking/basic_filters.cpp acoustic_tracking/pfpf_filters.cpp)
set(untimed acoustic_tracking/experiment.cpp acoustic_tracking/main.cpp acoustic_tracking/page.cpp)
set_source_files_properties(${untimed} PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
# The linker keeps the first copy of an inline function, so the better optimised files come first.
add_library(acoustic_core OBJECT ${timed} ${untimed})
target_link_libraries(acoustic_core PRIVATE pflow_program example_support)

file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} acoustic_tracking/*.cpp)
list(REMOVE_ITEM sources ${timed} ${untimed})
pflow_add_example(acoustic_tracking ${sources})
target_link_libraries(acoustic_tracking PRIVATE acoustic_core ring_case)

add_executable(acoustic_demo $<TARGET_OBJECTS:acoustic_core>)
target_link_libraries(acoustic_demo PRIVATE ring_case pflow_program example_support)
add_dependencies(pflow_examples acoustic_demo)

# Their loops are already vectorised, by Eigen or as lanes: -O3 nearly doubles the time to compile.
target_compile_options(sensor_grid PRIVATE $<$<CONFIG:Release>:-O2>)
set_source_files_properties(radar_tracking/follow.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)
