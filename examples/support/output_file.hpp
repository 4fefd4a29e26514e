/// @file
/// Output files that are written whole or not at all.
#pragma once

#include <list>
#include <sstream>
#include <string>
#include <vector>

namespace examples {

/// Holds its contents in memory until `commit()`, which writes beside the destination and renames.
/// So a failure or a signal leaves an existing file as it was, and nothing else behind. A pipe, a
/// device, or a file that the shell opened (`/dev/stdout >> log`) is written to, and not replaced.
class OutputFile {
 public:
  /// Throws if `path` cannot be written, so make this before the long work. Changes no file.
  explicit OutputFile(const std::string& path);

  /// Throws if the destination is the file at `other_path`: an input, or another output.
  void require_distinct_from(const std::string& other_path) const;

  /// Where the contents go. Doubles are written with enough digits to be read back exactly.
  std::ostream& stream() { return contents_; }

  /// Puts the contents in place, or throws.
  void commit() { commit_together({this}); }

  /// Replaces no file until all have been written.
  static void commit_together(const std::vector<OutputFile*>& files);

 private:
  class Temporary;

  void write_to(int descriptor) const;
  void write_in_place() const;
  [[noreturn]] void fail(int error_number) const;

  std::string path_;         ///< As the user gave it.
  std::string destination_;  ///< With links followed, so that they survive. Empty for a device.
  int inherited_ = -1;       ///< The descriptor on which the shell opened it, if it did.
  std::ostringstream contents_;
};

/// All that a program writes. No output replaces another or an input, and none is put in place
/// unless all can be.
class Outputs {
 public:
  /// Where the contents of `path` go, or null if that is empty. Throws if it cannot be written.
  std::ostream* open(const std::string& path);

  /// Throws if an output that has been opened would replace one of these files.
  void protect(const std::vector<std::string>& inputs) const;

  void commit();

 private:
  std::list<OutputFile> files_;
};

}  // namespace examples
