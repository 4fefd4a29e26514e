# Each file here must give the one error that its first line names.
set_directory_properties(PROPERTIES LABELS integration)
set(flags_file ${CMAKE_CURRENT_BINARY_DIR}/flags.txt)
set(folders "$<TARGET_PROPERTY:test_settings,INTERFACE_INCLUDE_DIRECTORIES>")
set(definitions "$<TARGET_PROPERTY:pflow,INTERFACE_COMPILE_DEFINITIONS>")
file(GENERATE OUTPUT ${flags_file} CONTENT "-std=c++${CMAKE_CXX_STANDARD} ${CMAKE_CXX_FLAGS}
\"-I$<JOIN:${folders},\" \"-I>\"
$<$<BOOL:${definitions}>:-D$<JOIN:${definitions}, -D>>
")

# Parsing the library would take most of each one's time, so it is precompiled first.
set(prelude ${CMAKE_CURRENT_BINARY_DIR}/prelude.hpp)
file(CONFIGURE OUTPUT ${prelude} CONTENT "#include <pflow/pflow.hpp>\n")
add_test(NAME compile_errors/prelude
  COMMAND ${CMAKE_CXX_COMPILER} @${flags_file} -x c++-header ${prelude} -o ${prelude}.gch)
set_tests_properties(compile_errors/prelude PROPERTIES FIXTURES_SETUP prelude)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
foreach(source IN LISTS sources)
  cmake_path(GET source STEM name)
  add_test(NAME compile_errors/${name}
    COMMAND ${CMAKE_COMMAND} -DCOMPILER=${CMAKE_CXX_COMPILER} -DFLAGS_FILE=${flags_file}
            -DPRELUDE=${prelude} -DSOURCE=${source}
            -P ${PROJECT_SOURCE_DIR}/cmake/ExpectCompileError.cmake)
  set_tests_properties(compile_errors/${name} PROPERTIES FIXTURES_REQUIRED prelude)
endforeach()
