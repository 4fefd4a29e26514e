#include "support/program.hpp"

#include <fmt/format.h>

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <iostream>
#include <new>
#include <stdexcept>

#include "support/text.hpp"

namespace examples {
namespace {

int fail(const std::string& program, const std::string& cause) {
  std::cerr << printable(program + ": " + cause) << '\n';
  return 2;
}

}  // namespace

int run_program(int argc, const char* const* argv,
                const std::function<void(const Arguments&)>& body) {
  Arguments arguments(argv, argv + argc);
  if (arguments.empty()) arguments.emplace_back("example");
  std::string& program = arguments.front();
  program = program.substr(program.rfind('/') + 1);
  try {
    body(arguments);
  } catch (const Finished&) {
    // As good as a return from the body.
  } catch (const std::bad_alloc&) {
    return fail(program, "out of memory");
  } catch (const std::exception& error) {
    return fail(program, error.what());
  }
  return std::cout.flush() ? 0 : fail(program, "cannot write to standard output");
}

double usable_memory() {
  double bytes =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
      bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
    }
  }
  // A container's limit, in versions 2 and 1 of Linux's control groups.
  for (const char* path :
       {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    double limit = 0;
    if (std::ifstream(path) >> limit) bytes = std::min(bytes, limit);
  }
  return bytes;
}

void require_memory_for(std::int64_t particles, double bytes_per_particle) {
  // Leaves a fifth for the rest of the program and the system.
  const double available = 0.8 * usable_memory();
  const double needed = static_cast<double>(particles) * bytes_per_particle;
  if (needed <= available) return;
  throw std::runtime_error(fmt::format(
      "--particles is {}, which needs {:.1f} GB of memory, but the {:.1f} GB available hold at "
      "most {:.0f}",
      particles, needed / 1e9, available / 1e9, std::floor(available / bytes_per_particle)));
}

}  // namespace examples
