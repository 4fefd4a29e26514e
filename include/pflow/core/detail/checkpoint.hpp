/// @file
/// What all checkpoints share: the opening that names the kind of filter and model, the checks of
/// what is read, and one checkpoint inside another. docs/checkpoints.md has the format.
#pragma once

#include <pflow/core/detail/archive.hpp>
#include <sstream>
#include <string>

namespace pflow::detail {

/// Raise it when a payload changes, go on reading the older ones, and keep a test file of each.
inline constexpr std::uint32_t checkpoint_version = 3;

template <class T>
using HasSerialName = decltype(Serialiser<T>::name);

/// A name for a type that, unlike `typeid`'s, is the same for every compiler.
template <class T>
std::string portable_name() {
  if constexpr (detected<HasSerialName, T>) {
    return Serialiser<T>::name;
  } else if constexpr (std::is_same_v<T, bool>) {
    return "bool";
  } else if constexpr (std::is_same_v<T, long double>) {
    return "long double";
  } else if constexpr (std::is_arithmetic_v<T>) {
    const char* const kind = std::is_floating_point_v<T> ? "float"
                             : std::is_signed_v<T>       ? "int"
                                                         : "uint";
    return kind + std::to_string(8 * sizeof(T));
  } else if constexpr (is_eigen<T>) {
    const auto extent = [](int size) { return size == Eigen::Dynamic ? "n" : to_text(size); };
    return portable_name<typename T::Scalar>() + "[" + extent(T::RowsAtCompileTime) + "x" +
           extent(T::ColsAtCompileTime) + "]";
  } else {
    ArchiveWriter blank;
    blank.write(T());
    return std::to_string(blank.bytes().size()) + " bytes";
  }
}

template <class... Input>
std::string input_names(const std::tuple<Input...>* /*inputs*/) {
  std::string names;
  ((names += (names.empty() ? "" : ", ") + portable_name<Input>()), ...);
  return "(" + names + ")";
}

/// Throws for a checkpoint whose checksum is right, but whose contents no filter can have written.
inline void require_sound(bool holds, const char* reason) {
  if (!holds) throw CheckpointError(CheckpointError::Cause::corrupt, reason);
}

template <class Value>
void require_match(const char* field, const Value& saved, const Value& own) {
  if (saved == own) return;
  throw CheckpointError(CheckpointError::Cause::mismatch,
                        std::string("its ") + field + " is " + to_text(saved) +
                            ", but this one's is " + to_text(own));
}

/// What a checkpoint and the filter that loads it must have in common.
struct Identity {
  std::string filter;
  std::string scalar;
  std::int64_t states;
  std::int64_t tangents;
  std::string inputs;

  template <class Model>
  Identity(const char* name, const Model& model)
      : filter(name),
        scalar(portable_name<typename Model::Scalar>()),
        states(model.states()),
        tangents(model.tangents()),
        inputs(input_names(static_cast<const typename Model::Input*>(nullptr))) {}

  /// Starts a payload.
  ArchiveWriter begin() const {
    ArchiveWriter out;
    out.write(filter, scalar, states, tangents, inputs);
    return out;
  }

  /// Reads a checkpoint of this identity, or of the filter `other`, and gives the rest of its
  /// payload.
  ArchiveReader open(std::istream& stream, std::uint32_t* version = nullptr,
                     const char* other = nullptr) const {
    Checkpoint checkpoint = read_checkpoint(stream, checkpoint_version);
    require_sound(checkpoint.version >= 1, "there is no format 0");
    ArchiveReader& in = checkpoint.payload;
    const auto saved = in.next<std::string>();
    if (other == nullptr || saved != other) require_match("filter", saved, filter);
    require_match("scalar type", in.next<std::string>(), scalar);
    require_match("state size", in.next<std::int64_t>(), states);
    require_match("tangent size", in.next<std::int64_t>(), tangents);
    require_match("list of inputs", in.next<std::string>(), inputs);
    if (version != nullptr) *version = checkpoint.version;
    return std::move(in);
  }
};

/// Writes the whole checkpoint of `part` as a string.
template <class Part>
void write_nested(ArchiveWriter& out, const Part& part) {
  std::ostringstream stream;
  part.save(stream);
  out.write(stream.str());
}

template <class Part>
void read_nested(ArchiveReader& in, Part& part) {
  std::istringstream stream(in.next<std::string>());
  part.load(stream);
}

}  // namespace pflow::detail
