# The `reference` target: Doxygen's pages for the public names, in html/ of the build folder.
find_package(Doxygen QUIET)
if(NOT DOXYGEN_FOUND)
  return()
endif()

set(DOXYGEN_EXCLUDE_SYMBOLS detail Eigen PFLOW_*)
set(DOXYGEN_EXTRACT_ALL YES)
set(DOXYGEN_JAVADOC_AUTOBRIEF YES)
set(DOXYGEN_MACRO_EXPANSION YES)
set(DOXYGEN_PREDEFINED _OPENMP PFLOW_INLINE=inline PFLOW_COLD= PFLOW_NOINLINE= PFLOW_PURE=
  PFLOW_HAS_XSIMD=1 PFLOW_ISA=isa)
set(DOXYGEN_STRIP_FROM_PATH ${PROJECT_SOURCE_DIR}/include)
set(DOXYGEN_STRIP_FROM_INC_PATH ${PROJECT_SOURCE_DIR}/include)
set(DOXYGEN_GENERATE_TREEVIEW YES)
set(DOXYGEN_HAVE_DOT NO)
set(DOXYGEN_QUIET YES)
set(DOXYGEN_WARN_AS_ERROR FAIL_ON_WARNINGS)
doxygen_add_docs(reference include cmake/reference.dox
  COMMENT "Writing the reference to ${PROJECT_BINARY_DIR}/html")
