/// @file
/// The byte layer of checkpoints: archives of values (see `serialiser.hpp`), and their frame.
///
/// | Bytes | Field, with numbers little-endian |
/// |---|---|
/// | 8 | the magic bytes `89 50 46 4C 4F 57 0D 0A`, that is `\x89PFLOW\r\n` |
/// | 4 | the format version |
/// | 8 | the payload's length n |
/// | n | the payload: an `ArchiveWriter`'s bytes |
/// | 4 | the CRC-32 of all the bytes above, as zlib computes it |
///
/// The magic's high bit and line ending expose a stream that is not in binary mode. The version
/// describes only the payload. The frame is the same in all versions, so the checksum is tested
/// first, and a damaged version is not taken for a newer one.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <istream>
#include <ostream>
#include <pflow/core/serialiser.hpp>
#include <string>
#include <string_view>
#include <utility>

namespace pflow::detail {

inline constexpr std::string_view checkpoint_magic = "\x89PFLOW\r\n";

/// So many bytes enter the checksum at once, by lookups that do not wait for each other.
inline constexpr std::size_t crc_stride = 16;
using CrcTables = std::array<std::array<std::uint32_t, 256>, crc_stride>;

/// Entry (k, b) is the remainder of the byte b with k zero bytes after it.
PFLOW_COLD inline CrcTables make_crc_tables() {
  CrcTables tables = {};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t crc = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1U) ^ ((crc & 1U) != 0 ? 0xedb88320U : 0U);
      table[byte] = crc;
    }
  }
  return tables;
}

/// The remainder after one stride. Only its first four bytes depend on the one before.
template <std::size_t... Place>
std::uint32_t crc_of_stride(const CrcTables& tables, std::uint32_t crc, const char* bytes,
                            std::index_sequence<Place...> /*later*/) {
  constexpr std::size_t last = crc_stride - 1;
  const std::uint32_t later =
      (tables[Place][static_cast<unsigned char>(bytes[last - Place])] ^ ...);
  const std::uint32_t first = crc ^ from_bytes<std::uint32_t>(bytes);
  return later ^ (tables[last][first & 0xffU] ^ tables[last - 1][first >> 8U & 0xffU]) ^
         (tables[last - 2][first >> 16U & 0xffU] ^ tables[last - 3][first >> 24U]);
}

/// The CRC-32 of `bytes`, continued from that of whatever came before them.
inline std::uint32_t checksum(std::string_view bytes, std::uint32_t before = 0) {
  static const CrcTables tables = make_crc_tables();
  std::uint32_t crc = ~before;
  for (; bytes.size() >= crc_stride; bytes.remove_prefix(crc_stride)) {
    crc = crc_of_stride(tables, crc, bytes.data(), std::make_index_sequence<crc_stride - 4>{});
  }
  for (const char byte : bytes) {
    crc = (crc >> 8U) ^ tables[0][(crc ^ static_cast<unsigned char>(byte)) & 0xffU];
  }
  return ~crc;
}

/// Writes one checkpoint and flushes it, so that a full disk shows here.
inline void write_checkpoint(std::ostream& stream, std::uint32_t version,
                             const ArchiveWriter& payload) {
  ArchiveWriter head;
  head.write_bytes(checkpoint_magic);
  head.write(version, std::uint64_t{payload.bytes().size()});
  ArchiveWriter tail;
  tail.write(checksum(payload.bytes(), checksum(head.bytes())));
  try {
    for (const std::string* part : {&head.bytes(), &payload.bytes(), &tail.bytes()}) {
      stream.write(part->data(), static_cast<std::streamsize>(part->size()));
    }
    stream.flush();
  } catch (const std::exception& error) {
    throw CheckpointError(CheckpointError::Cause::stream_failure, error.what());
  }
  if (!stream) {
    throw CheckpointError(CheckpointError::Cause::stream_failure, "it cannot be written");
  }
}

/// Reads `count` bytes, or fewer if the stream ends. The buffer grows only as bytes arrive, so a
/// damaged length fills no more memory than the stream holds.
inline std::string read_at_most(std::istream& stream, std::uint64_t count) {
  constexpr std::uint64_t piece_limit = 65536;
  std::string bytes;
  while (bytes.size() < count && stream) {
    const std::size_t done = bytes.size();
    const auto piece = static_cast<std::size_t>(std::min(count - done, piece_limit));
    // In long strides, since each copies what has been read.
    if (done + piece > bytes.capacity())
      bytes.reserve(static_cast<std::size_t>(std::min(count, std::uint64_t{8} * (done + piece))));
    bytes.resize(done + piece);
    try {
      stream.read(&bytes[done], static_cast<std::streamsize>(piece));
    } catch (const std::exception& error) {
      // A stream can be set to throw at its end, which is no failure of the stream.
      if (stream.bad()) throw CheckpointError(CheckpointError::Cause::stream_failure, error.what());
    }
    if (stream.bad()) {
      throw CheckpointError(CheckpointError::Cause::stream_failure, "it cannot be read");
    }
    bytes.resize(done + static_cast<std::size_t>(stream.gcount()));
  }
  return bytes;
}

inline std::string read_exactly(std::istream& stream, std::uint64_t count, const char* part) {
  std::string bytes = read_at_most(stream, count);
  if (bytes.size() == count) return bytes;
  throw CheckpointError(CheckpointError::Cause::cut_short,
                        std::string("its ") + part + " has " + std::to_string(bytes.size()) +
                            " of " + std::to_string(count) + " bytes");
}

struct Checkpoint {
  std::uint32_t version;
  ArchiveReader payload;
};

/// Reads and verifies one checkpoint, and leaves the stream just after it.
inline Checkpoint read_checkpoint(std::istream& stream, std::uint32_t newest_known_version) {
  using Cause = CheckpointError::Cause;
  if (!stream) throw CheckpointError(Cause::stream_failure, "it is not open, or failed earlier");
  const std::string magic = read_at_most(stream, checkpoint_magic.size());
  if (magic != checkpoint_magic.substr(0, magic.size())) {
    throw CheckpointError(Cause::not_a_checkpoint,
                          "its first bytes are wrong (was it saved and opened in binary mode?)");
  }
  if (magic.empty()) throw CheckpointError(Cause::cut_short, "the stream is empty");

  const std::string head = read_exactly(stream, 12, "version and length");
  std::uint32_t version = 0;
  std::uint64_t length = 0;
  ArchiveReader(head).read(version, length);
  std::string payload = read_exactly(stream, length, "payload");
  const auto stored = ArchiveReader(read_exactly(stream, 4, "checksum")).next<std::uint32_t>();
  if (stored != checksum(payload, checksum(head, checksum(magic)))) {
    throw CheckpointError(Cause::corrupt, "its checksum is wrong");
  }
  if (version > newest_known_version) {
    throw CheckpointError(Cause::newer_version, "it has format " + std::to_string(version) +
                                                    ", but this build reads up to " +
                                                    std::to_string(newest_known_version));
  }
  return {version, ArchiveReader(std::move(payload))};
}

}  // namespace pflow::detail
