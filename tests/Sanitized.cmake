# The test files that also run under the sanitizers, where compiling takes longer. Together they
# should reach each part of the library once: most others only compile it again for other models.
set(sanitized
  core/archive core/span
  examples/command_line examples/csv examples/output_file examples/report examples/results
  examples/statistics
  exec/threads
  faults/checkpoint
  filter/comparison_shells filter/custom_filter filter/out_of_sequence filter/paper_shells filter/shells
  flow/clustered flow/medoids
  gaussian_sum/exact
  fitting/chain_diagnostics smoothing/smoothers
  kalman/kalman_filter
  maps/grid_map
  math/assignment math/large_product math/numbers math/special
  metrics/gospa metrics/nees metrics/set_distances
  model/expressions
  particles/particles particles/resamplers
  random/streams
  tracking/geometry tracking/tracker)
list(TRANSFORM sanitized REPLACE "(.+)" "${CMAKE_CURRENT_SOURCE_DIR}/\\1_test.cpp")
foreach(source IN LISTS sanitized)
  if(NOT EXISTS ${source})
    message(FATAL_ERROR "Sanitized.cmake lists ${source}, which does not exist")
  endif()
endforeach()

function(pflow_keep_sanitized list)
  set(kept)
  foreach(source IN LISTS ${list})
    if(source IN_LIST sanitized)
      list(APPEND kept ${source})
    endif()
  endforeach()
  set(${list} ${kept} PARENT_SCOPE)
endfunction()
