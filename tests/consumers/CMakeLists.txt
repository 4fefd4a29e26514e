# A user's project. `check` copies it out of the checkout, beside the program first.cpp.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

if(DEFINED PFLOW_URL)
  include(FetchContent)
  FetchContent_Declare(pflow GIT_REPOSITORY ${PFLOW_URL} GIT_TAG main)
  FetchContent_MakeAvailable(pflow)
elseif(DEFINED PFLOW_FOLDER)
  add_subdirectory(${PFLOW_FOLDER} pflow)
else()
  set(PFLOW_WANTED 0.2 CACHE STRING "The release that this project was written against")
  find_package(pflow ${PFLOW_WANTED} REQUIRED)
endif()

add_executable(first first.cpp)
target_link_libraries(first PRIVATE pflow::pflow)
