// error: to save this type, specialise pflow::Serialiser for it
#include <pflow/core/detail/archive.hpp>

struct Odometry {};

void save_and_load(pflow::ArchiveWriter& out, pflow::ArchiveReader& in,
                   std::vector<Odometry>& inputs) {
  out.write(inputs);
  in.read(inputs);
}
