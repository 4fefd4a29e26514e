# Lets the examples share one precompiled pflow.hpp. That needs one set of flags for all of them,
# so it is for the build type Test, in which none is optimised more than another.
get_directory_property(targets DIRECTORY examples BUILDSYSTEM_TARGETS)

file(CONFIGURE OUTPUT precompiled.cpp CONTENT "")
add_library(example_precompiled OBJECT ${CMAKE_CURRENT_BINARY_DIR}/precompiled.cpp)
target_link_libraries(example_precompiled PRIVATE pflow_program example_format)
target_precompile_headers(example_precompiled PRIVATE <fmt/format.h> <pflow/pflow.hpp>)

foreach(target IN LISTS targets)
  get_target_property(linked ${target} LINK_LIBRARIES)
  if(pflow_program IN_LIST linked)
    target_precompile_headers(${target} REUSE_FROM example_precompiled)
  endif()
endforeach()
