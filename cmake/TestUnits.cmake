# Joins test files into units. Most of a test's compile time goes on templates that its neighbours
# use too, and a unit compiles those once. Each file gets a namespace, so private names cannot clash.
set(PFLOW_TESTS_PER_UNIT 1 CACHE STRING "The most test files that are compiled as one")

# Writes one unit. The files' own #include lines come first, outside the namespaces.
function(pflow_write_unit unit)
  set(includes)
  set(bodies)
  foreach(source IN LISTS ARGN)
    file(STRINGS ${source} lines REGEX "^#include")
    list(TRANSFORM lines REPLACE " *//.*" "")
    list(APPEND includes ${lines})
    cmake_path(GET source STEM name)
    string(APPEND bodies "namespace ${name} {\n#include \"${source}\"\n}\n")
  endforeach()
  list(REMOVE_DUPLICATES includes)
  list(JOIN includes "\n" includes)
  file(CONFIGURE OUTPUT ${unit} CONTENT "${includes}\n${bodies}" @ONLY)
endfunction()

# Gives `target` the test files after it, in units of even sizes.
function(pflow_add_test_files target)
  set(joinable)
  foreach(source IN LISTS ARGN)
    # Macros and pragmas would reach the next file, and specialisations cannot be in a namespace.
    file(STRINGS ${source} stands_alone REGEX
      "^(#define|#pragma|(namespace|struct|class) (pflow|Eigen|Catch|std)[ :])")
    if(stands_alone OR PFLOW_TESTS_PER_UNIT LESS 2)
      target_sources(${target} PRIVATE ${source})
    else()
      list(APPEND joinable ${source})
    endif()
  endforeach()
  if(NOT joinable)
    return()
  endif()

  list(LENGTH joinable left)
  math(EXPR units "(${left} + ${PFLOW_TESTS_PER_UNIT} - 1) / ${PFLOW_TESTS_PER_UNIT}")
  foreach(index RANGE ${units} 1 -1)
    math(EXPR count "${left} / ${index}")
    math(EXPR left "${left} - ${count}")
    list(SUBLIST joinable ${left} ${count} sources)
    set(unit ${CMAKE_CURRENT_BINARY_DIR}/${target}_${index}.cpp)
    pflow_write_unit(${unit} ${sources})
    target_sources(${target} PRIVATE ${unit})
  endforeach()
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${joinable})

  list(GET joinable 0 source)
  cmake_path(GET source PARENT_PATH folder)
  target_include_directories(${target} PRIVATE ${folder})
  # g++ takes an included file for a header, in which private types would be a mistake.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()
