# Each <name>_bench.cpp is one program. One without BENCHMARK_MAIN() gets the standard main.
find_package(benchmark REQUIRED NO_MODULE)

add_custom_target(pflow_benchmarks)

file(GLOB sources CONFIGURE_DEPENDS *_bench.cpp)
foreach(source IN LISTS sources)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_include_directories(${name} PRIVATE
    ${PROJECT_SOURCE_DIR}/tests ${PROJECT_SOURCE_DIR}/examples)
  target_link_libraries(${name} PRIVATE pflow_program benchmark::benchmark_main)
  add_dependencies(pflow_benchmarks ${name})
endforeach()

# These get none of our own programs' flags, and so no -march.
add_library(ordinary_step STATIC dispatch/volatility.cpp)
add_library(dispatched_step STATIC)
pflow_dispatched_sources(dispatched_step SOURCES dispatch/volatility.cpp LEVELS x86-64-v3 x86-64-v4)
foreach(name ordinary_step dispatched_step)
  target_compile_definitions(${name} PRIVATE STEP=${name})
  target_compile_options(${name} PRIVATE -O2)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_link_libraries(${name} PRIVATE pflow::pflow)
  target_link_libraries(dispatch_bench PRIVATE ${name})
endforeach()
