# What the executors' tests need beyond exec_tests: ThreadSanitizer and MPI.
set_directory_properties(PROPERTIES LABELS library)
add_library(exec_traces OBJECT traces.cpp)
target_link_libraries(exec_traces PRIVATE test_settings)
target_precompile_headers(exec_traces REUSE_FROM test_precompiled)
target_link_libraries(exec_tests PRIVATE exec_traces)

if(PFLOW_SANITIZE)
  add_executable(race_tests threads_test.cpp traces.cpp)
  set_target_properties(race_tests PROPERTIES PFLOW_FINDS_RACES ON)
  target_link_libraries(race_tests PRIVATE test_settings test_main)
  add_dependencies(pflow_library_tests race_tests)
  add_test(NAME races COMMAND race_tests)
  # LLVM's OpenMP tells the sanitizer of its barriers, but is not itself instrumented.
  set_tests_properties(races PROPERTIES
    ENVIRONMENT "OMP_WAIT_POLICY=passive;TSAN_OPTIONS=ignore_noninstrumented_modules=1")
endif()

if(NOT CMAKE_CROSSCOMPILING)
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI QUIET COMPONENTS CXX)
endif()
if(NOT MPI_CXX_FOUND)
  message(STATUS "pflow: leaving out the MPI tests, because MPI was not found")
  return()
endif()

add_executable(mpi_checks mpi_checks.cpp)
target_link_libraries(mpi_checks PRIVATE test_settings exec_traces MPI::MPI_CXX)
add_dependencies(pflow_library_tests mpi_checks)

# Open MPI: talk over the loopback interface alone, and allow more ranks than cores.
set(environment
  OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,tcp OMPI_MCA_btl_tcp_if_include=127.0.0.0/8
  OMPI_MCA_oob_tcp_if_include=127.0.0.0/8 OMPI_MCA_rmaps_base_oversubscribe=1
  OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
  # It never frees some of its own memory.
  ASAN_OPTIONS=detect_leaks=0)
execute_process(COMMAND id -u OUTPUT_VARIABLE user OUTPUT_STRIP_TRAILING_WHITESPACE)
if(user STREQUAL "0")
  # As in most containers.
  list(APPEND environment OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1)
endif()
set(rank_counts 1 2 4)
if(PFLOW_SANITIZE)
  set(rank_counts 2)
endif()
foreach(ranks IN LISTS rank_counts)
  add_test(NAME mpi/${ranks}
    COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} $<TARGET_FILE:mpi_checks>)
  set_tests_properties(mpi/${ranks} PROPERTIES
    ENVIRONMENT "${environment}" TIMEOUT 300 RESOURCE_LOCK mpi)
endforeach()
