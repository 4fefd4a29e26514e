# yaml-cpp's target gained its namespace in 0.8.
target_link_libraries(lidar_localization PRIVATE PkgConfig::GraphicsMagick
  $<IF:$<TARGET_EXISTS:yaml-cpp::yaml-cpp>,yaml-cpp::yaml-cpp,yaml-cpp>)

# Only localise.cpp is timed.
set(untimed main.cpp page.cpp recording.cpp ros_map.cpp)
list(TRANSFORM untimed PREPEND lidar_localization/)
set_source_files_properties(${untimed} PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
# Its loops are already in lanes, so -O3 only takes longer to compile.
set_source_files_properties(lidar_localization/localise.cpp
  PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O2>)
