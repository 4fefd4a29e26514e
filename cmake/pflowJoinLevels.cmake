# Script for pflow_dispatched_sources: makes joined.o from the copies that settings.cmake lists.
#
# The linker would keep any one copy of each inline function, so all code is made private to its
# level. Each ordinary function becomes an indirect one, which the loader binds to the best level's,
# and only that level's global constructors run. Variables stay shared, as the language says.
cmake_minimum_required(VERSION 3.21)
include(settings.cmake)

function(run)
  execute_process(COMMAND ${ARGN} COMMAND_ERROR_IS_FATAL ANY)
endfunction()

# Makes <level>.o, and sets functions_, hidden_, variables_ and constructors_<level>.
function(read_level level)
  run(${PFLOW_GNU_LD_BFD} -r --force-group-allocation ${objects_${level}} -o ${level}.o)
  run(${CMAKE_COMMAND} -E env LC_ALL=C ${PFLOW_GNU_OBJDUMP} -htw ${level}.o OUTPUT_FILE ${level}.txt)

  file(STRINGS ${level}.txt unplaced REGEX "^ *[0-9]+ [.](init_array[.]|fini_array|preinit|[cd]tors)")
  if(unplaced)
    message(FATAL_ERROR "pflow: ${sources} has a global constructor with a priority, or a function "
      "with the attribute destructor. The copies for all levels would run it on every processor. "
      "Move it to a file that is not dispatched.")
  endif()
  set(constructors 0)
  file(STRINGS ${level}.txt line REGEX "^ *[0-9]+ [.]init_array ")
  if(line MATCHES "init_array +([0-9a-f]+)")
    math(EXPR constructors "0x${CMAKE_MATCH_1} / 8")
  endif()

  # Data with addresses in it, such as a virtual table, may lead to code.
  file(STRINGS ${level}.txt with_addresses REGEX "^ *[0-9]+ [.]t?data.*RELOC")
  list(TRANSFORM with_addresses REPLACE "^ *[0-9]+ ([^ ]+).*" "\\1")

  set(functions "")
  set(hidden "")
  set(variables "")
  set(private_guards "")
  file(STRINGS ${level}.txt symbols REGEX "^[0-9a-f]+ (g.....[FO ]|.w....[O ]) [.]")
  foreach(line IN LISTS symbols)
    string(REGEX MATCH "^[0-9a-f]+ (.).....(.) ([^\t]+)\t.* ([^ ]+)$" matched "${line}")
    set(binding "${CMAKE_MATCH_1}")
    set(section "${CMAKE_MATCH_3}")
    set(symbol "${CMAKE_MATCH_4}")
    if(CMAKE_MATCH_2 STREQUAL "F")
      list(APPEND functions ${symbol})
      if(line MATCHES " [.]hidden ")
        list(APPEND hidden ${symbol})
      endif()
    elseif(symbol MATCHES "^_ZT[IS]")
      list(APPEND variables ${symbol})  # Some C++ libraries match exceptions by these addresses.
    elseif(section IN_LIST with_addresses)
      string(REGEX REPLACE "^_Z" "_ZGV" guard ${symbol})
      list(APPEND private_guards ${guard})
    elseif(binding STREQUAL "g" OR section MATCHES "^[.]t?(bss|data)")
      list(APPEND variables ${symbol})
    endif()
  endforeach()
  list(REMOVE_ITEM variables ${private_guards})
  foreach(result functions hidden variables constructors)
    set(${result}_${level} "${${result}}" PARENT_SCOPE)
  endforeach()
endfunction()

# Leaves the level's variables public, and its `entries` and constructors under numbered names.
function(hide_level level number)
  set(options "")
  foreach(symbol IN LISTS variables_${level})
    string(APPEND options "--keep-global-symbol=${symbol} --weaken-symbol=${symbol}\n")
  endforeach()
  set(index 0)
  foreach(symbol IN LISTS entries)
    set(name pflow_level_${number}_${index})
    string(APPEND options "--redefine-sym ${symbol}=${name} --keep-global-symbol=${name}\n")
    math(EXPR index "${index} + 1")
  endforeach()
  file(WRITE ${level}.options "${options}--keep-global-symbol=pflow_level_${number}_constructors\n")
  run(${PFLOW_GNU_OBJCOPY} @${level}.options
    --rename-section .init_array=.data.rel.ro.pflow,alloc,load,data,contents ${level}.o)
  if(constructors_${level})
    run(${PFLOW_GNU_OBJCOPY}
      --add-symbol pflow_level_${number}_constructors=.data.rel.ro.pflow:0,global,object ${level}.o)
  endif()
endfunction()

# Sanitizers and coverage have early constructors of their own, and no need for speed.
execute_process(COMMAND ${PFLOW_GNU_OBJDUMP} -t ${objects_x86-64} OUTPUT_VARIABLE symbols)
if(symbols MATCHES " (__(hw)?[amt]san_init|__gcov_init|llvm_gcov_init)\n")
  message(STATUS "pflow: ${sources} is instrumented, so only its baseline is used")
  run(${PFLOW_GNU_LD_BFD} -r ${objects_x86-64} -o joined.o)
  return()
endif()

foreach(level IN LISTS levels)
  read_level(${level})
endforeach()

# Eigen aligns and frees memory differently at each level, and pflow's types have other names.
set(entries "")
set(refusals "")
foreach(symbol IN LISTS functions_x86-64)
  set(can_cross TRUE)
  foreach(level IN LISTS levels)
    if(symbol MATCHES "N5Eigen|_isa" OR NOT symbol IN_LIST functions_${level})
      set(can_cross FALSE)
    endif()
  endforeach()
  if(can_cross)
    list(APPEND entries ${symbol})
  else()
    string(APPEND refusals "asm(R\"(.pushsection .gnu.warning.${symbol}\n.string \"pflow: only "
      "plain types, and not Eigen's or lanes, can be passed to a dispatched source\"\n.popsection)\");\n")
  endif()
endforeach()
if(NOT entries AND NOT refusals)
  message(FATAL_ERROR "pflow: ${sources} defines no function that other files can call. Inline "
    "functions and templates stay private to each level.")
endif()

set(declarations "")
set(choice "")
set(construction "")
set(number 0)
foreach(level IN LISTS levels)
  hide_level(${level} ${number})
  list(TRANSFORM features_${level} REPLACE "(.+)" " && __builtin_cpu_supports(\"\\1\")")
  string(APPEND choice "  if (true" ${features_${level}} ") return ${number};\n")
  if(constructors_${level})
    set(list pflow_level_${number}_constructors)
    string(APPEND declarations "extern Function* const ${list}[${constructors_${level}}];\n")
    string(APPEND construction "  if (level() == ${number}) for (auto* one : ${list}) one();\n")
  endif()
  math(EXPR number "${number} + 1")
endforeach()

math(EXPR last "${number} - 1")
set(bindings "")
set(index 0)
foreach(symbol IN LISTS entries)
  set(cases "")
  foreach(number RANGE ${last})
    string(APPEND declarations "Function pflow_level_${number}_${index};\n")
    string(APPEND cases "level() == ${number} ? pflow_level_${number}_${index} : ")
  endforeach()
  set(visibility default)
  if(symbol IN_LIST hidden_x86-64)
    set(visibility hidden)
  endif()
  string(APPEND bindings "Function* pflow_level_choose_${index}() { return ${cases}nullptr; }\n"
    "__attribute__((ifunc(\"pflow_level_choose_${index}\"), visibility(\"${visibility}\")))\n"
    "void entry_${index}() asm(\"${symbol}\");\n")
  math(EXPR index "${index} + 1")
endforeach()

file(WRITE choose.cpp "using Function = void();
static int level() {\n  __builtin_cpu_init();\n${choice}}
#pragma GCC visibility push(hidden)
extern \"C\" {\n${declarations}${bindings}}
__attribute__((constructor)) static void construct() {\n${construction}}\n${refusals}")
run(${compiler} -std=c++17 -O1 -fPIC -w -c choose.cpp -o choose.o)

# The highest level comes first, since its copy of a variable has the widest alignment.
list(TRANSFORM levels APPEND .o)
run(${PFLOW_GNU_LD_BFD} -r choose.o ${levels} -o all.o)
run(${PFLOW_GNU_OBJCOPY} --wildcard --localize-symbol=pflow_level_* all.o joined.o)
