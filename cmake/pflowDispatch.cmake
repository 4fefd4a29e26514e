# pflow_dispatched_sources(<target> SOURCES <file>... [LEVELS <level>...])
#
# Adds the files to the target, built with its settings once for each x86-64 level. The program runs
# the best copy that its processor can. LEVELS are among x86-64-v2, x86-64-v3 and x86-64-v4, and by
# default all; the target's own flags give one more copy. Away from x86-64 with glibc, the files are
# built once. Used by the build and by the installed package.
include_guard(GLOBAL)
include(CheckCXXSourceCompiles)

# Finds GNU's binary tools, if they and the platform can join copies.
function(_pflow_can_dispatch result)
  set(${result} FALSE PARENT_SCOPE)
  set(CMAKE_REQUIRED_QUIET ON)
  check_cxx_source_compiles("#include <cstddef>
    #if !(defined(__x86_64__) && defined(__LP64__) && defined(__GLIBC__) && defined(__GNUC__))
    #error
    #endif
    int main() {}" PFLOW_HAS_X86_64_LEVELS)
  if(NOT PFLOW_HAS_X86_64_LEVELS)
    message(STATUS "pflow builds dispatched sources once, because this is not x86-64 with glibc")
    return()
  endif()
  foreach(tool ld.bfd objcopy objdump)
    string(MAKE_C_IDENTIFIER PFLOW_GNU_${tool} path)
    string(TOUPPER ${path} path)
    find_program(${path} NAMES x86_64-linux-gnu-${tool} ${tool})
    mark_as_advanced(${path})
    if(NOT ${path})
      message(WARNING "pflow builds dispatched sources once, because GNU's ${tool} was not found. "
                      "Install binutils, or set ${path}.")
      return()
    endif()
  endforeach()
  set(${result} TRUE PARENT_SCOPE)
endfunction()

# Makes the object library `copy`, with the settings of `target` and the instructions of `features`.
function(_pflow_add_copy copy target features)
  add_library(${copy} OBJECT EXCLUDE_FROM_ALL ${ARGN})
  foreach(property INCLUDE_DIRECTORIES COMPILE_DEFINITIONS COMPILE_OPTIONS COMPILE_FEATURES)
    set_property(TARGET ${copy} PROPERTY ${property} "$<TARGET_PROPERTY:${target},${property}>")
  endforeach()
  target_link_libraries(${copy} PRIVATE
    "$<TARGET_GENEX_EVAL:${target},$<TARGET_PROPERTY:${target},LINK_LIBRARIES>>")
  foreach(property CXX_STANDARD CXX_EXTENSIONS CXX_VISIBILITY_PRESET COMPILE_FLAGS)
    get_property(value TARGET ${target} PROPERTY ${property})
    set_property(TARGET ${copy} PROPERTY ${property} ${value})
  endforeach()
  set_target_properties(${copy} PROPERTIES
    POSITION_INDEPENDENT_CODE OFF INTERPROCEDURAL_OPTIMIZATION OFF)
  # Only a library needs -fPIC, which makes each use of a thread's variable a call.
  set(independent "$<BOOL:$<TARGET_PROPERTY:${target},POSITION_INDEPENDENT_CODE>>")
  set(program "$<STREQUAL:$<TARGET_PROPERTY:${target},TYPE>,EXECUTABLE>")
  target_compile_options(${copy} PRIVATE $<${independent}:$<IF:${program},-fPIE,-fPIC>>)
  if("${features}" MATCHES avx2 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # At -O2, g++ leaves most plain loops scalar, and copies a register in halves.
    target_compile_options(${copy} BEFORE PRIVATE
      -ftree-vectorize -fvect-cost-model=dynamic -fpeel-loops
      "$<$<VERSION_GREATER_EQUAL:$<CXX_COMPILER_VERSION>,12>:-mmove-max=256;-mstore-max=256>")
  endif()
  if(features)
    set_property(TARGET ${copy} PROPERTY EXPORT_COMPILE_COMMANDS OFF)  # Editors want one command.
  endif()
  list(TRANSFORM features PREPEND -m)
  target_compile_options(${copy} PRIVATE ${features} -fno-lto -fdata-sections
    -fno-semantic-interposition $<$<CXX_COMPILER_ID:GNU>:-fno-gnu-unique>)
endfunction()

function(pflow_dispatched_sources target)
  cmake_parse_arguments(PARSE_ARGV 1 given "" "" "SOURCES;LEVELS")
  if(NOT TARGET ${target} OR NOT given_SOURCES OR DEFINED given_UNPARSED_ARGUMENTS OR
     DEFINED given_KEYWORDS_MISSING_VALUES)
    message(FATAL_ERROR "pflow_dispatched_sources takes an existing target, SOURCES <file>..., "
                        "and optionally LEVELS <level>...")
  endif()
  get_target_property(home ${target} SOURCE_DIR)
  get_target_property(type ${target} TYPE)
  if(NOT home STREQUAL CMAKE_CURRENT_SOURCE_DIR OR type MATCHES "OBJECT|INTERFACE|UTILITY")
    message(FATAL_ERROR "pflow_dispatched_sources takes a program, or a static or shared library, "
                        "in the folder that defines it")
  endif()

  # By name and not by -march, so that the program can ask for just what the compiler may use.
  set(features_x86-64-v2 sse4.2 popcnt)
  set(features_x86-64-v3 ${features_x86-64-v2} avx2 fma bmi bmi2)
  set(features_x86-64-v4 ${features_x86-64-v3} avx512f avx512bw avx512cd avx512dq avx512vl)
  set(levels x86-64-v2 x86-64-v3 x86-64-v4)
  foreach(level IN LISTS given_LEVELS)
    if(NOT level MATCHES "^x86-64(-v[234])?$")
      message(FATAL_ERROR "pflow_dispatched_sources: the level ${level} is not among ${levels}")
    endif()
  endforeach()
  if(DEFINED given_LEVELS)
    set(levels ${given_LEVELS})
  endif()
  list(APPEND levels x86-64)
  list(REMOVE_DUPLICATES levels)
  list(SORT levels ORDER DESCENDING)

  _pflow_can_dispatch(can_dispatch)
  if(NOT can_dispatch)
    target_sources(${target} PRIVATE ${given_SOURCES})
    return()
  endif()

  string(MD5 hash "${given_SOURCES}")
  string(SUBSTRING ${hash} 0 6 hash)
  set(name ${target}_dispatched_${hash})
  set(folder "${CMAKE_CURRENT_BINARY_DIR}/${name}/$<CONFIG>")
  set(settings "")
  set(inputs "")
  foreach(level IN LISTS levels)
    _pflow_add_copy(${name}_${level} ${target} "${features_${level}}" ${given_SOURCES})
    list(APPEND inputs ${name}_${level} "$<TARGET_OBJECTS:${name}_${level}>")
    string(APPEND settings "set(objects_${level} [[$<TARGET_OBJECTS:${name}_${level}>]])\n"
                           "set(features_${level} ${features_${level}})\n")
  endforeach()
  set(compiler "${CMAKE_CXX_COMPILER}" ${CMAKE_CXX_COMPILER_ARG1})
  if(CMAKE_CXX_COMPILER_TARGET)
    list(APPEND compiler --target=${CMAKE_CXX_COMPILER_TARGET})
  endif()
  set(sources ${given_SOURCES})
  foreach(variable levels sources compiler PFLOW_GNU_LD_BFD PFLOW_GNU_OBJCOPY PFLOW_GNU_OBJDUMP)
    string(APPEND settings "set(${variable} [[${${variable}}]])\n")
  endforeach()
  file(GENERATE OUTPUT "${folder}/settings.cmake" CONTENT "${settings}")

  set(script "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/pflowJoinLevels.cmake")
  add_custom_command(OUTPUT "${folder}/joined.o"
    COMMAND ${CMAKE_COMMAND} -P "${script}" WORKING_DIRECTORY "${folder}"
    DEPENDS ${inputs} "${script}" "${folder}/settings.cmake"
    COMMENT "Joining the x86-64 levels of ${target}" VERBATIM)
  target_sources(${target} PRIVATE "${folder}/joined.o")
  set_property(TARGET ${target} PROPERTY LINKER_LANGUAGE CXX)
endfunction()
