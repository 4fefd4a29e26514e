# Script: passes if SOURCE gives exactly one error, holding the text after "// error: " on its
# first line. COMPILER is the compiler, FLAGS_FILE a response file with its flags, and PRELUDE a
# precompiled header.
file(READ ${SOURCE} source_text)
if(NOT source_text MATCHES "^// error: ([^\r\n]+)")
  message(FATAL_ERROR "${SOURCE} must start with \"// error: <expected text>\"")
endif()
set(expected "${CMAKE_MATCH_1}")

set(ENV{LC_ALL} C)
execute_process(
  COMMAND ${COMPILER} @${FLAGS_FILE} -include ${PRELUDE} -fsyntax-only -fdiagnostics-color=never
          ${SOURCE}
  OUTPUT_VARIABLE output ERROR_VARIABLE output)

string(REGEX MATCHALL ": (fatal )?error: " errors "${output}")
list(LENGTH errors error_count)
if(NOT error_count EQUAL 1)
  message(FATAL_ERROR "Expected one error, but got ${error_count}:\n${output}")
endif()

string(REGEX MATCH ": (fatal )?error: [^\n]*" error_line "${output}")
string(FIND "${error_line}" "${expected}" position)
if(position EQUAL -1)
  message(FATAL_ERROR "The error does not say \"${expected}\":\n${output}")
endif()
