#include <cmath>
#include <cstdint>
#include <fstream>
#include <limits>
#include <pflow/core/detail/archive.hpp>
#include <sstream>
#include <string>

#include "support/catch.hpp"

namespace {

struct Odometry {
  double speed = 0;
  float turn = 0;
  bool operator==(const Odometry& other) const {
    return speed == other.speed && turn == other.turn;
  }
};

}  // namespace

template <>
struct pflow::Serialiser<Odometry> {
  static void write(ArchiveWriter& out, const Odometry& u) { out.write(u.speed, u.turn); }
  static void read(ArchiveReader& in, Odometry& u) { in.read(u.speed, u.turn); }
};

namespace {

using namespace std::string_literals;
using Cause = pflow::CheckpointError::Cause;
using pflow::detail::read_checkpoint;
using pflow::detail::write_checkpoint;

enum class Gear : std::int16_t { reverse = -1 };

template <class... T>
std::string bytes_of(const T&... values) {
  pflow::ArchiveWriter out;
  out.write(values...);
  return out.bytes();
}

template <class T>
T read_as(const std::string& bytes) {
  pflow::ArchiveReader in(bytes);
  T value = in.next<T>();
  in.require_end();
  return value;
}

template <class T>
bool survives(const T& value) {
  return read_as<T>(bytes_of(value)) == value;
}

template <class Action>
std::optional<Cause> failure_of(const Action& action) {
  try {
    action();
  } catch (const pflow::CheckpointError& error) {
    return error.cause();
  }
  return std::nullopt;
}

template <class T, class... Written>
std::optional<Cause> misread(const Written&... values) {
  return failure_of([&] { read_as<T>(bytes_of(values...)); });
}

std::string checkpoint_of(const std::string& text, std::uint32_t version = 3) {
  pflow::ArchiveWriter payload;
  payload.write_bytes(text);
  std::ostringstream stream;
  write_checkpoint(stream, version, payload);
  return stream.str();
}

std::optional<Cause> refusal(const std::string& bytes, std::ios::iostate throws = {}) {
  std::istringstream stream(bytes);
  stream.exceptions(throws);
  return failure_of([&] { read_checkpoint(stream, 3); });
}

/// A device that takes no bytes, and fails when read.
struct BrokenDevice : std::streambuf {
  int_type underflow() override { throw std::runtime_error("the device is gone"); }
};

}  // namespace

TEST_CASE("an archive's bytes are little-endian, and a matrix goes by column") {
  CHECK(bytes_of(std::uint32_t{0x01020384}, Gear::reverse, true) == "\x84\3\2\1\xff\xff\1");
  CHECK(bytes_of(1.0, -2.0F) == "\0\0\0\0\0\0\xf0\x3f\0\0\0\xc0"s);
  CHECK(bytes_of("hi"s) == "\2\0\0\0\0\0\0\0hi"s);
  Eigen::Matrix<double, 2, 2, Eigen::RowMajor> matrix;
  matrix << 1, 2, 3, 4;
  CHECK(bytes_of(matrix) == bytes_of(std::uint64_t{2}, std::uint64_t{2}, 1.0, 3.0, 2.0, 4.0));
  CHECK(read_as<Eigen::MatrixXd>(bytes_of(matrix))(0, 1) == 2);
}

TEST_CASE("every built-in kind of value survives an archive") {
  CHECK(survives(std::tuple('x', std::int8_t{-128}, std::numeric_limits<std::int64_t>::min(),
                            std::numeric_limits<std::uint64_t>::max(), Gear::reverse)));
  CHECK(survives(std::pair("a\0b"s, std::array<float, 2>{0.1F, -3})));
  CHECK(survives(std::vector<bool>{true, false, true}));
  CHECK(survives(std::vector<std::optional<Odometry>>{Odometry{1.5, -2}, std::nullopt}));
  CHECK(survives(std::vector<std::tuple<>>(3)));
  CHECK(survives(Eigen::Vector2d(1, -2)));
  CHECK(read_as<Eigen::MatrixXd>(bytes_of(Eigen::MatrixXd(0, 5))).cols() == 5);
  using Long = std::numeric_limits<long double>;
  for (const long double x : {0.0L, -1 / 3.0L, Long::max(), Long::denorm_min(), Long::infinity()}) {
    CHECK(survives(x));
  }
  CHECK(std::signbit(read_as<long double>(bytes_of(-0.0L))));
  const std::string nan_with_payload = bytes_of(std::uint64_t{0xfff8000000000123});
  CHECK(bytes_of(read_as<double>(nan_with_payload)) == nan_with_payload);
}

TEST_CASE("an archive refuses a count that its bytes cannot hold, before allocating") {
  const std::uint64_t huge = std::uint64_t{1} << 62U;
  const std::uint64_t four = 4;
  CHECK(misread<std::string>(huge, 1.0) == Cause::cut_short);
  CHECK(misread<std::vector<double>>(huge, 1.0) == Cause::cut_short);
  CHECK(misread<std::vector<double>>(four, 1.0) == Cause::cut_short);
  CHECK(misread<std::vector<std::tuple<>>>(huge) == Cause::cut_short);
  CHECK(misread<Eigen::MatrixXd>(huge, four, 1.0) == Cause::cut_short);
  CHECK(misread<Eigen::MatrixXd>(four, huge, 1.0, 2.0, 3.0, 4.0) == Cause::cut_short);
  CHECK(misread<Eigen::MatrixXd>(2 * huge, four) == Cause::mismatch);
}

TEST_CASE("an archive refuses values of another shape") {
  CHECK_THROWS_WITH(read_as<Eigen::Vector3d>(bytes_of(Eigen::Vector2d(1, 2))),
                    ContainsSubstring("has 2 rows, but must have 3"));
  using Bounded = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, 2, 1>;
  CHECK(misread<Bounded>(Eigen::Vector3d(1, 2, 3)) == Cause::mismatch);
  CHECK(misread<float>(1.0) == Cause::mismatch);
  CHECK(misread<double>(1.0F) == Cause::cut_short);
  CHECK(misread<bool>('\2') == Cause::corrupt);
}

TEST_CASE("a checkpoint has the documented frame") {
  // The checksum is zlib's.
  CHECK(checkpoint_of("xyz") == "\x89PFLOW\r\n\3\0\0\0\3\0\0\0\0\0\0\0xyz\x53\x29\x9f\x64"s);
}

TEST_CASE("the checksum of any length is that of division bit by bit") {
  std::string bytes;
  std::uint32_t remainder = ~0U;
  for (std::uint32_t k = 1; k < 100; ++k) {
    const std::uint32_t byte = k * 0x9e3779b9U >> 24U;
    bytes.push_back(static_cast<char>(byte));
    remainder ^= byte;
    for (int bit = 0; bit < 8; ++bit) remainder = remainder >> 1U ^ (remainder & 1U) * 0xedb88320U;
    CHECK(pflow::detail::checksum(bytes) == ~remainder);
  }
}

TEST_CASE("checkpoints are read one at a time") {
  const std::string large(200001, 'p');
  std::istringstream stream(checkpoint_of(large, 1) + checkpoint_of("") + "rest");
  auto [version, payload] = read_checkpoint(stream, 3);
  CHECK(version == 1);
  CHECK((payload.read_bytes(payload.remaining()) == large));
  CHECK(read_checkpoint(stream, 3).payload.remaining() == 0);
  CHECK(stream.get() == 'r');
}

TEST_CASE("every truncation of a checkpoint is refused") {
  const std::string whole = checkpoint_of("a small payload");
  CHECK(!refusal(whole));
  for (std::size_t size = 0; size < whole.size(); ++size) {
    CAPTURE(size);
    CHECK(refusal(whole.substr(0, size)) == Cause::cut_short);
    CHECK(refusal(whole.substr(0, size), std::ios::failbit | std::ios::eofbit) == Cause::cut_short);
  }
}

TEST_CASE("every change to one byte of a checkpoint is refused") {
  const std::string whole = checkpoint_of("small");
  for (std::size_t at = 0; at < whole.size(); ++at) {
    for (unsigned flip = 1; flip < 256; ++flip) {
      std::string damaged = whole;
      const unsigned before = static_cast<unsigned char>(whole[at]);
      damaged[at] = static_cast<char>(before ^ flip);
      const bool longer = at >= 12 && at < 20 && (before ^ flip) > before;
      const Cause expected = longer ? Cause::cut_short : Cause::corrupt;
      CAPTURE(at, flip);
      REQUIRE(refusal(damaged) == (at < 8 ? Cause::not_a_checkpoint : expected));
    }
  }
}

TEST_CASE("a newer checkpoint, another file and a broken stream each have their own cause") {
  CHECK(refusal(checkpoint_of("small", 4)) == Cause::newer_version);
  CHECK(refusal("t,x\n") == Cause::not_a_checkpoint);
  std::ifstream missing("");
  CHECK(failure_of([&] { read_checkpoint(missing, 3); }) == Cause::stream_failure);
  for (const std::ios::iostate throws : {std::ios::goodbit, std::ios::badbit}) {
    BrokenDevice device;
    std::iostream stream(&device);
    stream.exceptions(throws);
    CHECK(failure_of([&] { read_checkpoint(stream, 3); }) == Cause::stream_failure);
    stream.clear();
    CHECK(failure_of([&] { write_checkpoint(stream, 3, {}); }) == Cause::stream_failure);
  }
}
