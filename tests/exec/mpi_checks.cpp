// Run under mpirun: each rank compares its part in a shared filter with a whole filter of its own.
// It needs MPI around main, so it does without Catch2.
#include <iostream>
#include <pflow/exec/mpi.hpp>
#include <pflow/filter/guided.hpp>

#include "traces.hpp"

namespace {

using pflow::Index;

int rank = 0;
int ranks = 1;
int passed = 0;
int failed = 0;
long collectives = 0;

void check(bool holds, const std::string& claim) {
  ++(holds ? passed : failed);
  if (!holds) std::cerr << "rank " << rank << " of " << ranks << " failed: " << claim << '\n';
}

template <class Action>
void check_refusal(const Action& action, const std::string& text) {
  std::string message;
  try {
    action();
  } catch (const pflow::InvalidArgument& error) {
    message = error.what();
  }
  check(message.find(text) != std::string::npos, "a refusal says \"" + text + '"');
}

bool close(double a, double b) { return std::abs(a - b) <= 1e-9 * (1 + std::abs(a)); }

void check_filter(const std::string& filter, Index count, const pflow::Executor& threads) {
  const std::string name = filter + " with " + std::to_string(count) + " particles: ";
  pflow::Options options;
  options.particles = count;
  const traces::Trace whole = traces::run(filter, options);
  options.executor = pflow::Mpi{MPI_COMM_WORLD, threads};
  const traces::Trace part = traces::run(filter, options);

  check(std::equal(whole.figures.begin(), whole.figures.end(), part.figures.begin(),
                   part.figures.end(), close),
        name + "estimates and reports are those of one process");
  std::vector<double> leader = part.figures;
  MPI_Bcast(leader.data(), static_cast<int>(leader.size()), MPI_DOUBLE, 0, MPI_COMM_WORLD);
  check(leader == part.figures, name + "all ranks have the same bits");

  const Index first = count * rank / ranks;
  const Index share = count * (rank + 1) / ranks - first;
  check(part.particles.cols() == share &&
            (part.particles - whole.particles.middleCols(first, share)).norm() < 1e-9,
        name + "the rank holds its share of the particles, and no more");

  for (const pflow::Report& report : part.reports) {
    check(report.ok(), name + report.message());
    // The weight to one side of a boundary has a deviation of at most 0.5 / sqrt(ESS).
    const double surplus =
        std::max(1.0 / 8, 3 * (ranks - 1) * 0.5 / std::sqrt(report.ancestor_ess));
    check(
        count < 1000 || static_cast<double>(report.migrated) < surplus * static_cast<double>(count),
        name + "only the surplus moves");
  }
  check(part.reports.back().migrated == ranks - 1, name + "a lone parent goes once to each rank");
}

/// The groups of ancestors that share a start cross the ranks' shares.
void check_warm_starts() {
  const pflow::Matrix<double, 5> unit = pflow::Matrix<double, 5>::Identity();
  const auto cubes = pflow::elementwise([](const auto& x) { return x + x * x * x; });
  const pflow::StateSpaceModel model{pflow::Gaussian<5>{pflow::Vector<double, 5>::Zero(), unit},
                                     pflow::linear_transition(0.9 * unit, unit),
                                     pflow::gaussian_likelihood(cubes, 0.1 * unit)};
  const auto log_likelihood = [&](const pflow::Options& options) {
    pflow::Guided filter{model, options};
    for (int k = 0; k < 4; ++k) filter.step(pflow::Vector<double, 5>::LinSpaced(-k, 3));
    return filter.log_likelihood();
  };
  for (const Index count : {7, 203}) {
    pflow::Options options;
    options.particles = count;
    const double whole = log_likelihood(options);
    options.executor = pflow::Mpi{MPI_COMM_WORLD};
    check(close(log_likelihood(options), whole), "warm starts are those of one process");
  }
}

void check_failures() {
  pflow::Options options;
  options.particles = 101;
  options.executor = pflow::Mpi{MPI_COMM_WORLD};
  const pflow::Report report = traces::step_with_bad_particle(options, 99);
  check(report.status == pflow::Status::invalid_model && report.particle == 99,
        "every rank hears of one rank's bad particle");

  check(traces::takes_input_for_last_particle(options),
        "an input that suits one rank is taken by all");
  const int odd = rank == ranks - 1 && ranks > 1 ? 1 : 0;
  check(!traces::refuses_checkpoint(options, 1, 1, false), "checkpoints of one moment load");
  check(traces::refuses_checkpoint(options, 1, 0, rank == 0),
        "one rank's damage is refused by all");
  if (ranks > 1) {
    check(traces::refuses_checkpoint(options, odd, 0, false), "different steps are refused");
    check(traces::refuses_checkpoint(options, 1, odd, false), "one rank's prediction is refused");
  }

  const auto start = [&] { traces::run("bootstrap", options); };
  options.resampler = pflow::Stratified{};
  check_refusal(start, "only that scheme runs across MPI ranks");
  options.resampler = pflow::Systematic{};
  options.particles = ranks - 1;
  if (ranks > 1) check_refusal(start, "every MPI rank needs a particle");
}

/// Prints the figures of docs/parallel.md.
void check_traffic(const std::string& filter) {
  constexpr int steps = 20;
  const auto measure = [&](Index count, double resample_below) {
    pflow::Options options;
    options.particles = count;
    options.resample_below = resample_below;
    options.executor = pflow::Mpi{MPI_COMM_WORLD};
    const long at_start = collectives;
    traces::run(filter, options, 1);
    const long in_first_step = collectives - at_start;
    const traces::Trace trace = traces::run(filter, options, 1 + steps);
    Index migrated = 0;
    for (int k = 1; k <= steps; ++k) migrated += trace.reports[k].migrated;
    return std::pair{(collectives - at_start - 2 * in_first_step) / steps, migrated / steps};
  };
  const auto quiet = measure(200, 0);
  const auto few = measure(200, 1);
  const auto many = measure(10000, 1);
  check(quiet.second == 0, filter + ": no particle moves without resampling");
  check(few.first == many.first, filter + ": the calls do not grow with the particles");
  if (rank != 0) return;
  std::cout << filter << ": " << quiet.first << " collective calls a step, or " << many.first
            << " with resampling, which moves " << many.second << " parents of 10000\n";
}

/// The calling thread alone, but with the tasks out of order.
void backwards(Index count, pflow::Task task) {
  while (count > 0) task(--count);
}

}  // namespace

// MPI's profiling interface lets a program count the calls.
// NOLINTBEGIN(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
int MPI_Allreduce(const void* in, void* out, int size, MPI_Datatype type, MPI_Op op, MPI_Comm all) {
  ++collectives;
  return PMPI_Allreduce(in, out, size, type, op, all);
}

int MPI_Allgather(const void* in, int in_size, MPI_Datatype in_type, void* out, int out_size,
                  MPI_Datatype out_type, MPI_Comm all) {
  ++collectives;
  return PMPI_Allgather(in, in_size, in_type, out, out_size, out_type, all);
}

int MPI_Alltoall(const void* in, int in_size, MPI_Datatype in_type, void* out, int out_size,
                 MPI_Datatype out_type, MPI_Comm all) {
  ++collectives;
  return PMPI_Alltoall(in, in_size, in_type, out, out_size, out_type, all);
}

int MPI_Alltoallv(const void* in, const int* in_sizes, const int* in_starts, MPI_Datatype in_type,
                  void* out, const int* out_sizes, const int* out_starts, MPI_Datatype out_type,
                  MPI_Comm all) {
  ++collectives;
  return PMPI_Alltoallv(in, in_sizes, in_starts, in_type, out, out_sizes, out_starts, out_type,
                        all);
}
// NOLINTEND(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)

int main(int argc, char** argv) {
  check_refusal([] { pflow::Mpi{MPI_COMM_WORLD}; }, "MPI_Init must come first");
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  check_refusal([] { pflow::Mpi{MPI_COMM_NULL}; }, "MPI_COMM_NULL");
  for (const std::string& filter : traces::filters) {
    check_filter(filter, 7, {});
    check_filter(filter, 4203, backwards);
    if (filter != "regularised") check_traffic(filter);
  }
  check_warm_starts();
  check_failures();
  pflow::Options late;
  late.executor = pflow::Mpi{MPI_COMM_WORLD};
  MPI_Finalize();
  check_refusal([] { pflow::Mpi{MPI_COMM_WORLD}; }, "MPI_Finalize must come last");
  check_refusal([&] { traces::run("bootstrap", late); }, "MPI_Finalize must come last");
  std::cout << "rank " << rank << ": " << passed << " checks held, and " << failed << " did not\n";
  return failed == 0 ? 0 : 1;
}
