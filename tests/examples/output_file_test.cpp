#include "support/output_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "support/catch.hpp"
#include "support/scratch.hpp"

using examples::OutputFile;
namespace fs = std::filesystem;

TEST_CASE("an output file is replaced only on commit") {
  const ScratchFolder folder;
  OutputFile file(folder.write("out.csv", "old"));
  CHECK(folder.file_count() == 1);
  file.stream() << 0.1 + 0.2 << std::flush;
  CHECK(folder.read("out.csv") == "old");
  file.commit();
  CHECK(folder.read("out.csv") == "0.30000000000000004");
  CHECK(folder.file_count() == 1);
}

TEST_CASE("an abandoned or failed output leaves the old file and nothing else") {
  const ScratchFolder folder;
  {
    OutputFile file(folder.write("out.csv", "old"));
    file.stream() << "half";
    if (GENERATE(false, true)) {
      file.stream().setstate(std::ios::badbit);
      CHECK_THROWS_WITH(file.commit(), ContainsSubstring("cannot write " + folder.path("out.csv")));
    }
  }
  CHECK(folder.read("out.csv") == "old");
  CHECK(folder.file_count() == 1);
}

TEST_CASE("an output path that cannot be written is refused at once") {
  const ScratchFolder folder;
  CHECK_THROWS_WITH(OutputFile(folder.path("absent/out.csv")), ContainsSubstring("No such file"));
  CHECK_THROWS_WITH(OutputFile(folder.path("absent/")), ContainsSubstring("cannot write"));
  CHECK_THROWS_WITH(OutputFile(folder.path()), ContainsSubstring("directory"));
  CHECK_THROWS_WITH(OutputFile(folder.path(std::string(300, 'x'))), ContainsSubstring("too long"));
  CHECK(folder.file_count() == 0);
}

TEST_CASE("an output can be kept from replacing an input") {
  const ScratchFolder folder;
  const OutputFile file(folder.write("data.csv", "precious"));
  CHECK_THROWS_WITH(file.require_distinct_from(folder.path("./data.csv")),
                    ContainsSubstring("would replace"));
  CHECK_NOTHROW(file.require_distinct_from(folder.path("other.csv")));
}

TEST_CASE("a program's outputs are distinct, and new ones have the usual permissions") {
  const ScratchFolder folder;
  examples::Outputs outputs;
  CHECK(outputs.open("") == nullptr);
  *outputs.open(folder.path("out.csv")) << "new";
  CHECK_THROWS_WITH(outputs.open(folder.path("./out.csv")), ContainsSubstring("would replace"));
  outputs.commit();
  CHECK(folder.read("out.csv") == "new");
  CHECK(fs::status(folder.path("out.csv")).permissions() ==
        fs::status(folder.write("plain", "")).permissions());
}

TEST_CASE("replacing an output keeps links and permissions") {
  const ScratchFolder folder;
  const fs::perms owner_only = fs::perms::owner_read | fs::perms::owner_write;
  fs::permissions(folder.write("real", "old"), owner_only);
  fs::create_symlink("real", folder.path("link"));
  OutputFile file(folder.path("link"));
  file.stream() << "new";
  file.commit();
  CHECK(fs::is_symlink(folder.path("link")));
  CHECK(folder.read("real") == "new");
  CHECK(fs::status(folder.path("real")).permissions() == owner_only);
}

TEST_CASE("a pipe is written to, not replaced") {
  const ScratchFolder folder;
  REQUIRE(mkfifo(folder.path("pipe").c_str(), 0600) == 0);
  const int reader = open(folder.path("pipe").c_str(), O_RDONLY | O_NONBLOCK);
  OutputFile file(folder.path("pipe"));
  file.stream() << "abc";
  file.commit();
  std::string received(3, ' ');
  CHECK(read(reader, received.data(), received.size()) == 3);
  close(reader);
  CHECK(received == "abc");
  CHECK(fs::is_fifo(folder.path("pipe")));
}

TEST_CASE("a file that is already open for appending is appended to") {
  const ScratchFolder folder;
  const int log = open(folder.write("log", "old ").c_str(), O_WRONLY | O_APPEND);
  OutputFile file("/dev/fd/" + std::to_string(log));
  file.stream() << "new";
  file.commit();
  close(log);
  CHECK(folder.read("log") == "old new");
}

TEST_CASE("no output is replaced if another cannot be written") {
  const ScratchFolder folder;
  fs::create_directory(folder.path("gone"));
  OutputFile first(folder.write("first", "old"));
  OutputFile second(GENERATE(false, true) ? folder.path("gone/second") : "/dev/full");
  fs::remove(folder.path("gone"));
  first.stream() << "new";
  second.stream() << "new";
  CHECK_THROWS_WITH(OutputFile::commit_together({&first, &second}),
                    ContainsSubstring("cannot write"));
  CHECK(folder.read("first") == "old");
  CHECK(folder.file_count() == 1);
}

TEST_CASE("a signal before or during a commit leaves the old file and nothing else") {
  const bool during_commit = GENERATE(false, true);
  const ScratchFolder folder;
  const std::string path = folder.write("out.csv", "old");
  REQUIRE(mkfifo(folder.path("pipe").c_str(), 0600) == 0);
  const pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    std::signal(SIGTERM, SIG_DFL);
    OutputFile file(path);
    OutputFile pipe(folder.path("pipe"));
    file.stream() << "new" << std::flush;
    pipe.stream() << std::string(1 << 22, 'x');
    if (!during_commit) std::raise(SIGTERM);
    try {
      OutputFile::commit_together({&file, &pipe});
    } catch (const std::exception&) {
      _exit(1);
    }
    _exit(0);
  }
  // The child opens the pipe once its temporary file is written, and cannot finish until it is
  // read.
  const int reader = during_commit ? open(folder.path("pipe").c_str(), O_RDONLY) : -1;
  if (during_commit) {
    CHECK(folder.file_count() == 3);
    kill(child, SIGTERM);
    for (char byte = 0; read(reader, &byte, 1) > 0;) {
    }
    close(reader);
  }
  int status = 0;
  waitpid(child, &status, 0);
  CHECK((WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM));
  CHECK(folder.read("out.csv") == "old");
  CHECK(folder.file_count() == 2);
}
