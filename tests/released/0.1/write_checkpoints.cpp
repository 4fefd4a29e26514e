// Built against release 0.1, this wrote each <name>.state in checkpoints/. Beside it, <name>.txt
// holds the log-likelihood, mean and covariance that the filter gave after its last update.
#include <fstream>

#include "checkpoints.hpp"

int main() {
  pflow::Options options;
  options.particles = release_0_1::particles;
  options.seed = release_0_1::seed;
  release_0_1::for_each_filter(options, [](const std::string& name, auto filter, int pending) {
    for (const double z : release_0_1::data_before) filter.step(z);
    std::ofstream text(name + ".txt");
    text.precision(17);
    text << filter.log_likelihood() << '\n' << filter.mean().transpose() << '\n' << filter.covariance() << '\n';
    for (int k = 0; k < pending; ++k) filter.predict();
    std::ofstream file(name + ".state", std::ios::binary);
    filter.save(file);
  });
}
