# A user's project with a source that is built for each x86-64 level. `check` copies it out.
cmake_minimum_required(VERSION 3.21)
project(dispatching_consumer LANGUAGES CXX)

find_package(pflow 0.1 REQUIRED)

add_executable(first main.cpp)
pflow_dispatched_sources(first SOURCES levels.cpp)
target_link_libraries(first PRIVATE pflow::pflow)

# These must not build.
add_executable(early_constructor EXCLUDE_FROM_ALL)
pflow_dispatched_sources(early_constructor SOURCES early_constructor.cpp LEVELS x86-64-v3)

add_executable(eigen_argument EXCLUDE_FROM_ALL eigen_caller.cpp)
pflow_dispatched_sources(eigen_argument SOURCES eigen_argument.cpp LEVELS x86-64-v3)
