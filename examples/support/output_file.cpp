#include "support/output_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <iostream>
#include <limits>
#include <stdexcept>

namespace examples {
namespace {

namespace fs = std::filesystem;

fs::path resolve(const std::string& path, std::error_code& error) {
  const fs::path absolute = fs::absolute(path, error);
  return error ? absolute : fs::weakly_canonical(absolute, error);
}

/// The descriptor on which this program was given the file to write, or -1.
int inherited_descriptor(const fs::path& path) {
  std::vector<int> descriptors{STDOUT_FILENO, STDERR_FILENO};
  if (path.parent_path() == "/dev/fd" || path.parent_path() == "/proc/self/fd") {
    descriptors.insert(descriptors.begin(), std::atoi(path.filename().c_str()));
  }
  struct stat named {};
  if (stat(path.c_str(), &named) != 0) return -1;
  for (const int descriptor : descriptors) {
    struct stat opened {};
    if (fstat(descriptor, &opened) == 0 && opened.st_dev == named.st_dev &&
        opened.st_ino == named.st_ino) {
      return descriptor;
    }
  }
  return -1;
}

/// Those of any new file, where mkstemp gives its owner alone access.
fs::perms usual_permissions() {
  const mode_t mask = umask(0);
  umask(mask);
  return static_cast<fs::perms>(0666 & ~mask);
}

std::atomic<int> held_signal{0};

/// While this lives, a signal that would end the program waits, so that temporary files can be
/// removed first. A mask would not do, since it covers only one thread.
class SignalDelay {
 public:
  SignalDelay() {
    struct sigaction hold {};
    hold.sa_handler = [](int number) { held_signal = number; };
    for (std::size_t i = 0; i < fatal.size(); ++i) {
      sigaction(fatal[i], nullptr, &before_[i]);
      if (before_[i].sa_handler != SIG_IGN) sigaction(fatal[i], &hold, nullptr);
    }
  }
  ~SignalDelay() {
    for (std::size_t i = 0; i < fatal.size(); ++i) sigaction(fatal[i], &before_[i], nullptr);
    if (const int number = held_signal.exchange(0)) std::raise(number);
  }
  SignalDelay(const SignalDelay&) = delete;
  SignalDelay& operator=(const SignalDelay&) = delete;

 private:
  static constexpr std::array fatal{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGXCPU, SIGXFSZ};
  std::array<struct sigaction, fatal.size()> before_{};
};

/// Closes a descriptor.
struct Opened {
  int descriptor = -1;

  Opened() = default;
  Opened(const Opened&) = delete;
  Opened& operator=(const Opened&) = delete;
  ~Opened() {
    if (descriptor >= 0) close(descriptor);
  }
};

}  // namespace

/// A new file beside the destination, which is removed unless it takes the destination's place.
class OutputFile::Temporary {
 public:
  explicit Temporary(const OutputFile& output)
      : output_(output), name_(fs::path(output.destination_).replace_filename(".pflow-XXXXXX")) {
    file_.descriptor = mkstemp(name_.data());
    if (file_.descriptor < 0) output.fail(errno);
  }
  ~Temporary() {
    if (!name_.empty()) std::remove(name_.c_str());
  }

  void fill() const {
    std::error_code ignored;  // Some file systems have no permissions to keep.
    const fs::file_status old = fs::status(output_.destination_, ignored);
    fs::permissions(name_, fs::exists(old) ? old.permissions() : usual_permissions(), ignored);
    output_.write_to(file_.descriptor);
    // Without this, a crash soon after the rename could leave an empty file.
    if (fsync(file_.descriptor) != 0) output_.fail(errno);
  }

  void replace_destination() {
    if (std::rename(name_.c_str(), output_.destination_.c_str()) != 0) output_.fail(errno);
    name_.clear();
  }

 private:
  const OutputFile& output_;
  std::string name_;
  Opened file_;
};

OutputFile::OutputFile(const std::string& path)
    : path_(path), inherited_(inherited_descriptor(path)) {
  contents_.precision(std::numeric_limits<double>::max_digits10);
  std::error_code error;
  const fs::file_status status = fs::status(path, error);
  if (fs::is_directory(status)) fail(EISDIR);
  if (inherited_ < 0 && fs::exists(status) && access(path.c_str(), W_OK) != 0) fail(errno);
  if (fs::exists(status) && !fs::is_regular_file(status)) return;

  destination_ = resolve(path, error).string();
  if (inherited_ >= 0) return;
  if (error) fail(error.value());
  const SignalDelay delay;
  const Temporary trial(*this);
}

void OutputFile::require_distinct_from(const std::string& other_path) const {
  std::error_code error;
  if (destination_.empty() || resolve(other_path, error) != destination_) return;
  throw std::runtime_error("cannot write " + path_ + ": that would replace " + other_path +
                           ", which this run also uses");
}

void OutputFile::commit_together(const std::vector<OutputFile*>& files) {
  const SignalDelay delay;
  std::list<Temporary> temporaries;
  std::vector<const OutputFile*> irreplaceable;
  for (const OutputFile* file : files) {
    if (!file->contents_) file->fail(ENOMEM);
    if (file->destination_.empty() || file->inherited_ >= 0) {
      irreplaceable.push_back(file);
    } else {
      temporaries.emplace_back(*file).fill();
    }
  }
  // These cannot be taken back, so they wait for the others, and the renames wait for them.
  for (const OutputFile* file : irreplaceable) file->write_in_place();
  for (Temporary& temporary : temporaries) temporary.replace_destination();
}

void OutputFile::write_to(int descriptor) const {
  const std::string text = contents_.str();
  for (std::size_t done = 0; done < text.size();) {
    if (held_signal != 0) fail(EINTR);
    const ssize_t written = write(descriptor, text.data() + done, text.size() - done);
    if (written < 0) fail(errno);
    done += static_cast<std::size_t>(written);
  }
}

void OutputFile::write_in_place() const {
  std::cout.flush();
  Opened file;
  file.descriptor = inherited_ >= 0 ? dup(inherited_) : open(path_.c_str(), O_WRONLY);
  if (file.descriptor < 0) fail(errno);
  write_to(file.descriptor);
}

void OutputFile::fail(int error_number) const {
  throw std::runtime_error("cannot write " + path_ + ": " + std::strerror(error_number));
}

std::ostream* Outputs::open(const std::string& path) {
  if (path.empty()) return nullptr;
  protect({path});
  return &files_.emplace_back(path).stream();
}

void Outputs::protect(const std::vector<std::string>& inputs) const {
  for (const OutputFile& file : files_) {
    for (const std::string& input : inputs) file.require_distinct_from(input);
  }
}

void Outputs::commit() {
  std::vector<OutputFile*> files;
  for (OutputFile& file : files_) files.push_back(&file);
  OutputFile::commit_together(files);
}

}  // namespace examples
