#include <iostream>
#include <pflow/pflow.hpp>
#include <pflow/exec/mpi.hpp>

namespace page_parallel {
void blocks() {
{

const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 0.1),
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 0.1)};
struct {
  void parallel_for(pflow::Index, std::function<void(pflow::Index)>) {}
} pool;
{
pflow::Options options;
options.particles = 100000;
options.executor = pflow::OpenMp{4};
{
options.executor = [&pool](pflow::Index count, pflow::Task task) { pool.parallel_for(count, task); };
{
int level = 0;
MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &level);  // MPI_Init does without threads
options.particles = 10000000;                                    // over all ranks
options.executor = pflow::Mpi{MPI_COMM_WORLD, pflow::OpenMp{4}};  // the threads are optional
pflow::Bootstrap filter{model, options};
filter.step(0.3);
const auto estimate = filter.mean();  // on every rank
MPI_Finalize();
}}}}}
void main() {}
}
