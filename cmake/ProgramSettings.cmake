# Settings for our own examples, tests and benchmarks. Users of pflow::pflow inherit none of them.
include(CheckCXXCompilerFlag)
include(CheckCXXSymbolExists)

option(PFLOW_WERROR "Treat warnings in our own programs as errors" OFF)
option(PFLOW_NATIVE "Optimise our own programs for this processor" ON)
option(PFLOW_SANITIZE "Build our own programs with the sanitizers" OFF)

get_property(multi_config GLOBAL PROPERTY GENERATOR_IS_MULTI_CONFIG)
if(PROJECT_IS_TOP_LEVEL AND NOT multi_config AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
endif()
# The build type of `./run test`: most programs take far longer to optimise than to run.
set(CMAKE_CXX_FLAGS_TEST "-O1 -DNDEBUG")
if(NOT CMAKE_CXX_STANDARD)
  set(CMAKE_CXX_STANDARD 17)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_program(PFLOW_CCACHE ccache)
if(PFLOW_CCACHE AND NOT DEFINED CMAKE_CXX_COMPILER_LAUNCHER)
  # Without this sloppiness ccache passes over every file that uses a precompiled header.
  set(CMAKE_CXX_COMPILER_LAUNCHER
    ${CMAKE_COMMAND} -E env CCACHE_SLOPPINESS=pch_defines,time_macros ${PFLOW_CCACHE})
endif()

add_library(pflow_flags INTERFACE)
if(MSVC)
  target_compile_options(pflow_flags INTERFACE /W3 /permissive- /bigobj /utf-8)
else()
  target_compile_options(pflow_flags INTERFACE -Wall -Wextra -Wpedantic)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION MATCHES "^12[.][0-2]")
  # These releases warn about their own AVX-512 headers (GCC bug 105593).
  target_compile_options(pflow_flags INTERFACE -Wno-maybe-uninitialized -Wno-uninitialized)
endif()
# Collecting its garbage less often saves g++ a sixth of its time on templates.
target_compile_options(pflow_flags INTERFACE $<$<CXX_COMPILER_ID:GNU>:--param=ggc-min-heapsize=1000000>)
if(PFLOW_WERROR)
  target_compile_options(pflow_flags INTERFACE $<IF:$<BOOL:${MSVC}>,/WX,-Werror>)
endif()
# With time stamps in it, clang would reject a precompiled header that ccache had kept.
target_compile_options(pflow_flags INTERFACE
  "$<$<CXX_COMPILER_ID:Clang,AppleClang>:SHELL:-Xclang -fno-pch-timestamp>")

if(CMAKE_BUILD_TYPE STREQUAL Test AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # Less inlining and a plainer code generator save two fifths of the optimiser's time. These
  # options of LLVM's change between its versions.
  foreach(option inline-threshold=30 inlinehint-threshold=30 instcombine-max-iterations=1
                 fast-isel enable-misched=false disable-lsr)
    string(MAKE_C_IDENTIFIER PFLOW_HAS_${option} known)
    check_cxx_compiler_flag("-mllvm -${option}" ${known})
    if(${known})
      target_compile_options(pflow_flags INTERFACE "SHELL:-mllvm -${option}")
    endif()
  endforeach()
endif()

# Packaged libraries are built for libstdc++, so with libc++ only their headers will do.
check_cxx_symbol_exists(_LIBCPP_VERSION cstddef PFLOW_HAS_LIBCXX)

if(PFLOW_NATIVE)
  check_cxx_compiler_flag(-march=native PFLOW_HAS_MARCH_NATIVE)
  if(PFLOW_HAS_MARCH_NATIVE)
    target_compile_options(pflow_flags INTERFACE -march=native)
  else()
    message(STATUS "pflow: the compiler has no -march=native, so its default processor is used")
  endif()
endif()

if(PFLOW_SANITIZE)
  # ThreadSanitizer excludes the others, so it goes to the targets with this property.
  set(races "$<BOOL:$<TARGET_PROPERTY:PFLOW_FINDS_RACES>>")
  set(sanitizers "-fsanitize=$<IF:${races},thread,address$<COMMA>undefined>")
  # UBSan's checks on every pointer swell template code. The faults that they find mostly crash,
  # or are AddressSanitizer's to find.
  target_compile_options(pflow_flags INTERFACE
    ${sanitizers} -fno-sanitize=null,alignment,vptr,object-size,pointer-overflow
    -fno-sanitize-recover=all -fno-omit-frame-pointer -UNDEBUG
    $<$<CXX_COMPILER_ID:Clang>:-fsanitize-ignorelist=${CMAKE_CURRENT_LIST_DIR}/sanitizer_ignores.txt>)
  # Checks that are calls compile a quarter sooner than checks in line.
  target_compile_options(pflow_flags INTERFACE
    $<$<AND:$<CXX_COMPILER_ID:Clang>,$<NOT:${races}>>:-fsanitize-address-outline-instrumentation>)
  target_link_options(pflow_flags INTERFACE ${sanitizers})
endif()

# What a program that uses the library links.
add_library(pflow_program INTERFACE)
target_link_libraries(pflow_program INTERFACE pflow::pflow pflow_flags)
find_package(OpenMP QUIET COMPONENTS CXX)
if(OpenMP_CXX_FOUND)
  target_link_libraries(pflow_program INTERFACE OpenMP::OpenMP_CXX)
else()
  message(STATUS "pflow: OpenMP was not found, so our own programs run on one thread")
endif()

# Lists the folders directly inside the current one that hold a file matching `pattern`.
function(pflow_folders_with pattern result)
  file(GLOB files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */${pattern})
  list(TRANSFORM files REPLACE "/.*" "")
  list(REMOVE_DUPLICATES files)
  set(${result} ${files} PARENT_SCOPE)
endfunction()
