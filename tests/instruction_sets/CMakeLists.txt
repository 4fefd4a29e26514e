# One source, built for SSE2 and for AVX2 and linked into one program.
set_directory_properties(PROPERTIES LABELS integration)
add_executable(two_instruction_sets main.cpp)
foreach(unit sse2 avx2)
  add_library(unit_${unit} OBJECT unit.cpp)
  target_link_libraries(unit_${unit} PRIVATE pflow::pflow)
  target_compile_definitions(unit_${unit} PRIVATE UNIT=${unit})
  # Inlining would hide the functions that the linker could merge.
  target_compile_options(unit_${unit} PRIVATE -O0 -march=x86-64)
  target_link_libraries(two_instruction_sets PRIVATE unit_${unit})
endforeach()
target_compile_options(unit_avx2 PRIVATE -mavx2 -mfma)

add_dependencies(pflow_integration_tests two_instruction_sets)
add_test(NAME instruction_sets
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check $<TARGET_FILE:two_instruction_sets>
          $<TARGET_OBJECTS:unit_sse2> $<TARGET_OBJECTS:unit_avx2>)
