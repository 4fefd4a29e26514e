/// @file
/// One checkpoint as a string inside another.
#pragma once

#include <pflow/core/detail/identity.hpp>
#include <sstream>

namespace pflow::detail {

template <class Part>
std::string checkpoint_of(const Part& part) {
  std::ostringstream stream;
  part.save(stream);
  return stream.str();
}

/// A copy of `part` that has loaded the next string of `in`.
template <class Part>
Part loaded_copy(Part part, ArchiveReader& in) {
  std::istringstream stream(in.next<std::string>());
  part.load(stream);
  return part;
}

}  // namespace pflow::detail
