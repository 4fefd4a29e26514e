/// @file
/// Values as bytes, and back. detail/archive.hpp frames these bytes as a checkpoint.
///
/// | Type | Bytes |
/// |---|---|
/// | integer, enum, `bool` | as wide as the type, least significant first; a `bool` is one byte |
/// | `float`, `double` | the IEEE 754 bits, as an integer |
/// | `long double` | a 32-bit binary exponent, then three doubles that sum to the fraction |
/// | string, vector | a 64-bit count, then the items; an item of no bytes is given a zero byte |
/// | array, pair, tuple | the items |
/// | optional | a `bool`, then the value if there is one |
/// | Eigen matrix | 64-bit counts of rows and of columns, then the entries by column |
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <pflow/core/detail/bytes.hpp>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace pflow {

/// A checkpoint that cannot be written or read. `what()` opens with the cause.
class CheckpointError : public std::runtime_error {
 public:
  enum class Cause : std::uint8_t {
    not_a_checkpoint,
    newer_version,
    cut_short,
    corrupt,
    mismatch,  ///< intact, but saved from something of another shape
    stream_failure
  };

  CheckpointError(Cause cause, const std::string& reason)
      : std::runtime_error(std::string("pflow: ") + describe(cause) + ": " + reason),
        cause_(cause) {}

  Cause cause() const noexcept { return cause_; }

 private:
  static const char* describe(Cause cause) {
    constexpr std::array<const char*, 6> texts = {
        "this is not a checkpoint",      "the checkpoint is of a newer version",
        "the checkpoint is cut short",   "the checkpoint is corrupt",
        "the checkpoint does not match", "the checkpoint's stream failed"};
    return texts[static_cast<std::size_t>(cause)];
  }

  Cause cause_;
};

class ArchiveWriter;
class ArchiveReader;

namespace detail {

/// Apart from `Serialiser`, because Clang follows a failed assertion in a class with more errors.
template <class T>
void lacks_serialiser() {
  static_assert(never<T>,
                "pflow: to save this type, specialise pflow::Serialiser for it, with static void "
                "write(ArchiveWriter&, const T&) and static void read(ArchiveReader&, T&)");
}

}  // namespace detail

/// How a `T` is saved. Specialise it for a type of your own:
///
///     template <>
///     struct pflow::Serialiser<Odometry> {
///       static void write(ArchiveWriter& out, const Odometry& u) { out.write(u.speed, u.turn); }
///       static void read(ArchiveReader& in, Odometry& u) { in.read(u.speed, u.turn); }
///     };
template <class T, class = void>
struct Serialiser {
  static void write(ArchiveWriter& /*out*/, const T& /*value*/) { detail::lacks_serialiser<T>(); }
  static void read(ArchiveReader& /*in*/, T& /*value*/) { detail::lacks_serialiser<T>(); }
};

/// Appends values to a buffer of bytes.
class ArchiveWriter {
 public:
  /// Appends each value in turn.
  template <class... T>
  void write(const T&... values) {
    (Serialiser<T>::write(*this, values), ...);
  }

  /// @cond INTERNAL
  /// Appends `bytes` as they are, without their count.
  void write_bytes(std::string_view bytes) { bytes_.append(bytes); }

  /// Appends `count` bytes for the caller to fill. The pointer is good until the next write.
  char* extend(std::size_t count) {
    bytes_.resize(bytes_.size() + count);
    return bytes_.data() + (bytes_.size() - count);
  }

  /// Makes room for so many more bytes, so that a long payload is not copied as it grows.
  void expect(std::size_t count) { bytes_.reserve(bytes_.size() + count); }
  /// @endcond

  const std::string& bytes() const { return bytes_; }

 private:
  std::string bytes_;
};

/// Reads values in the order in which they were written. It throws `CheckpointError` rather than
/// read past its end, or allocate for a count that the remaining bytes cannot hold.
class ArchiveReader {
 public:
  explicit ArchiveReader(std::string bytes) : bytes_(std::move(bytes)) {}

  /// Reads each value in turn. After an exception they are valid, but may be partly read.
  template <class... T>
  void read(T&... values) {
    (Serialiser<T>::read(*this, values), ...);
  }

  /// Reads one value of a type that has a default constructor.
  template <class T>
  T next() {
    T value = T();
    read(value);
    return value;
  }

  /// @cond INTERNAL
  /// A view of the next `count` bytes, which the reader goes on owning.
  std::string_view read_bytes(std::uint64_t count) {
    require_room(count, 1);
    const std::string_view bytes(bytes_.data() + position_, static_cast<std::size_t>(count));
    position_ += bytes.size();
    return bytes;
  }

  /// Throws unless `count` items of `item_bytes` each remain. Call it before allocating for them.
  void require_room(std::uint64_t count, std::uint64_t item_bytes) const {
    if (item_bytes == 0 || count <= remaining() / item_bytes) return;
    throw CheckpointError(CheckpointError::Cause::cut_short,
                          "a value needs " + std::to_string(count) + " x " +
                              std::to_string(item_bytes) + " bytes, but " +
                              std::to_string(remaining()) + " remain");
  }

  /// Throws unless every byte has been read.
  void require_end() const {
    if (remaining() == 0) return;
    throw CheckpointError(CheckpointError::Cause::mismatch,
                          std::to_string(remaining()) + " bytes are left over");
  }

  std::size_t remaining() const { return bytes_.size() - position_; }
  /// @endcond

 private:
  std::string bytes_;
  std::size_t position_ = 0;
};

template <>
struct Serialiser<bool> {
  static void write(ArchiveWriter& out, const bool& value) {
    const char byte = value ? 1 : 0;
    out.write_bytes({&byte, 1});
  }
  static void read(ArchiveReader& in, bool& value) {
    const char byte = in.read_bytes(1)[0];
    if (byte != 0 && byte != 1) {
      throw CheckpointError(CheckpointError::Cause::corrupt, "a flag is neither 0 nor 1");
    }
    value = byte == 1;
  }
};

/// @cond INTERNAL
template <class T>
struct Serialiser<T, std::enable_if_t<detail::is_raw_number<T>>> {
  static void write(ArchiveWriter& out, const T& value) {
    std::array<char, sizeof(T)> bytes = {};
    detail::to_bytes(value, bytes.data());
    out.write_bytes({bytes.data(), bytes.size()});
  }
  static void read(ArchiveReader& in, T& value) {
    value = detail::from_bytes<T>(in.read_bytes(sizeof(T)).data());
  }
};
/// @endcond

/// Its layout and padding differ between platforms, so its bytes cannot be copied.
template <>
struct Serialiser<long double> {
  static void write(ArchiveWriter& out, const long double& value) {
    int exponent = 0;
    const long double fraction = std::frexp(value, &exponent);
    const auto high = static_cast<double>(fraction);
    const bool finite = detail::is_finite(high);
    const long double rest = finite ? fraction - high : 0;
    const auto middle = static_cast<double>(rest);
    out.write(std::int32_t{finite ? exponent : 0}, high, middle,
              static_cast<double>(rest - middle));
  }
  static void read(ArchiveReader& in, long double& value) {
    const auto exponent = in.next<std::int32_t>();
    const auto high = in.next<double>();
    const long double middle = in.next<double>();
    const auto low = in.next<double>();
    value = high == 0 ? high : std::ldexp(high + (middle + low), exponent);  // keeps -0
  }
};

/// @cond INTERNAL
/// The value that is read is not checked against the enumerators.
template <class T>
struct Serialiser<T, std::enable_if_t<std::is_enum_v<T>>> {
  using Number = std::underlying_type_t<T>;

  static void write(ArchiveWriter& out, const T& value) { out.write(static_cast<Number>(value)); }
  static void read(ArchiveReader& in, T& value) { value = static_cast<T>(in.next<Number>()); }
};
/// @endcond

template <>
struct Serialiser<std::string> {
  static void write(ArchiveWriter& out, const std::string& text) {
    out.write(std::uint64_t{text.size()});
    out.write_bytes(text);
  }
  static void read(ArchiveReader& in, std::string& text) {
    text = in.read_bytes(in.next<std::uint64_t>());
  }
};

template <class T, class Allocator>
struct Serialiser<std::vector<T, Allocator>> {
  static void write(ArchiveWriter& out, const std::vector<T, Allocator>& items) {
    out.write(std::uint64_t{items.size()});
    for (const T& item : items) {
      const std::size_t before = out.bytes().size();
      out.write(item);
      // Without a byte for each item, nothing would bound the count.
      if (out.bytes().size() == before) out.write(false);
    }
  }
  static void read(ArchiveReader& in, std::vector<T, Allocator>& items) {
    const auto count = in.next<std::uint64_t>();
    in.require_room(count, 1);
    items.clear();
    items.reserve(std::min(static_cast<std::size_t>(count), in.remaining() / sizeof(T)));
    for (std::uint64_t i = 0; i < count; ++i) {
      const std::size_t before = in.remaining();
      items.push_back(in.next<T>());
      if (in.remaining() == before) in.read_bytes(1);
    }
  }
};

template <class T, std::size_t Size>
struct Serialiser<std::array<T, Size>> {
  static void write(ArchiveWriter& out, const std::array<T, Size>& items) {
    for (const T& item : items) out.write(item);
  }
  static void read(ArchiveReader& in, std::array<T, Size>& items) {
    for (T& item : items) in.read(item);
  }
};

template <class First, class Second>
struct Serialiser<std::pair<First, Second>> {
  static void write(ArchiveWriter& out, const std::pair<First, Second>& pair) {
    out.write(pair.first, pair.second);
  }
  static void read(ArchiveReader& in, std::pair<First, Second>& pair) {
    in.read(pair.first, pair.second);
  }
};

template <class... T>
struct Serialiser<std::tuple<T...>> {
  static void write(ArchiveWriter& out, const std::tuple<T...>& tuple) {
    std::apply([&](const T&... items) { out.write(items...); }, tuple);
  }
  static void read(ArchiveReader& in, std::tuple<T...>& tuple) {
    std::apply([&](T&... items) { in.read(items...); }, tuple);
  }
};

template <class T>
struct Serialiser<std::optional<T>> {
  static void write(ArchiveWriter& out, const std::optional<T>& value) {
    out.write(value.has_value());
    if (value) out.write(*value);
  }
  static void read(ArchiveReader& in, std::optional<T>& value) {
    value.reset();
    if (in.next<bool>()) in.read(value.emplace());
  }
};

namespace detail {

/// Reads a matrix's count of rows or columns, given its fixed and greatest counts.
inline Index read_extent(ArchiveReader& in, const char* name, Index fixed, Index most) {
  const auto extent = in.next<std::uint64_t>();
  if (most == Eigen::Dynamic) most = std::numeric_limits<Index>::max();
  const bool fits = extent <= static_cast<std::uint64_t>(most) &&
                    (fixed == Eigen::Dynamic || static_cast<Index>(extent) == fixed);
  if (fits) return static_cast<Index>(extent);
  throw CheckpointError(CheckpointError::Cause::mismatch,
                        "a matrix has " + std::to_string(extent) + " " + name + ", but must have " +
                            (fixed == Eigen::Dynamic ? "at most " : "") + std::to_string(most));
}

/// Throws unless so many columns of so many entries remain.
inline void require_matrix_room(const ArchiveReader& in, Index rows, Index cols,
                                std::uint64_t entry_bytes) {
  if (rows == 0 || cols == 0) return;
  // A column first, so that the product cannot overflow.
  in.require_room(static_cast<std::uint64_t>(rows), entry_bytes);
  in.require_room(static_cast<std::uint64_t>(cols), static_cast<std::uint64_t>(rows) * entry_bytes);
}

}  // namespace detail

template <class T, int Rows, int Cols, int Layout, int MaxRows, int MaxCols>
struct Serialiser<Eigen::Matrix<T, Rows, Cols, Layout, MaxRows, MaxCols>> {
  using Value = Eigen::Matrix<T, Rows, Cols, Layout, MaxRows, MaxCols>;

  static void write(ArchiveWriter& out, const Value& matrix) {
    out.write(static_cast<std::uint64_t>(matrix.rows()), static_cast<std::uint64_t>(matrix.cols()));
    if (matrix.rows() == 0) return;
    for (Index j = 0; j < matrix.cols(); ++j) {
      for (Index i = 0; i < matrix.rows(); ++i) out.write(matrix(i, j));
    }
  }
  static void read(ArchiveReader& in, Value& matrix) {
    const Index rows = detail::read_extent(in, "rows", Rows, MaxRows);
    const Index cols = detail::read_extent(in, "columns", Cols, MaxCols);
    detail::require_matrix_room(in, rows, cols, std::is_arithmetic_v<T> ? sizeof(T) : 1);
    matrix.resize(rows, cols);
    if (rows == 0) return;
    for (Index j = 0; j < cols; ++j) {
      for (Index i = 0; i < rows; ++i) in.read(matrix(i, j));
    }
  }
};

}  // namespace pflow
