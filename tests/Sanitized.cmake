# Which tests run under the sanitizers, where compiling takes twice as long.

# The conformance suite puts every filter under them. These files only compile those filters again,
# on other models. So do the example programs, though what reads their flags and files is kept.
set(unsanitized
  faults/cycle faults/long_run faults/spaces faults/weights
  filter/differential filter/esrf filter/guided filter/guided_noise filter/hard_cases
  filter/heavy_tails filter/large_states filter/paper_cases filter/user_policies filter/warnings
  flow/paper_flow flow/second_order_flows flow/transcription
  gaussian_sum/models gaussian_sum/tracking
  inference/pmmh kalman/diffuse_prior kalman/innovation kalman/sigma_points
  model/combined_likelihood model/counts_and_tails model/differences model/extreme_likelihoods
  model/functions model/many_rows model/motion model/observation model/varying_noise
  math/extremes model/model released/checkpoints)

function(pflow_keep_sanitized list)
  set(kept)
  foreach(source IN LISTS ${list})
    string(REGEX REPLACE ".*/([^/]+/[^/]+)_test[.]cpp$" "\\1" name ${source})
    file(STRINGS ${source} runs_programs REGEX "run_example[.]hpp")
    if(NOT (runs_programs OR name IN_LIST unsanitized))
      list(APPEND kept ${source})
    endif()
  endforeach()
  set(${list} ${kept} PARENT_SCOPE)
endfunction()
