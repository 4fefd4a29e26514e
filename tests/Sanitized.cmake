# Which tests run under the sanitizers, where compiling takes twice as long.

# The conformance suite puts every filter under them. These files only compile those filters again,
# on other models.
set(unsanitized
  faults/long_run faults/spaces
  filter/differential filter/guided filter/guided_noise filter/hard_cases filter/heavy_tails
  filter/paper_cases filter/user_policies filter/warnings
  flow/paper_flow flow/second_order_flows flow/transcription
  gaussian_sum/models gaussian_sum/tracking
  kalman/sigma_points model/extreme_likelihoods released/checkpoints)

# So do the example programs. One of them runs, for the sake of its flags and files.
set(sanitized_program time_series)

function(pflow_keep_sanitized list)
  set(kept)
  foreach(source IN LISTS ${list})
    string(REGEX REPLACE ".*/([^/]+/[^/]+)_test[.]cpp$" "\\1" name ${source})
    file(STRINGS ${source} runs_programs REGEX "run_example[.]hpp")
    if(name STREQUAL examples/${sanitized_program} OR NOT (runs_programs OR name IN_LIST unsanitized))
      list(APPEND kept ${source})
    endif()
  endforeach()
  set(${list} ${kept} PARENT_SCOPE)
endfunction()
