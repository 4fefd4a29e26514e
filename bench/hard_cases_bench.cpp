// Rings, ridges, biases and many modes: 100 runs of each case, with default options.
#include "gaussian_sum/hard_scores.hpp"
#include "scored.hpp"

namespace {

constexpr int runs = 100;

template <class Model, class Make>
void add_filter(const std::string& name, const hard::Case<Model>& problem, const Make& make,
                bool has_reference) {
  scored::add(name, [=](benchmark::UserCounters& counters) {
    const hard::Score score = hard::score(problem, runs, make);
    scored::report(score, counters);
    counters["warned"] = score.warned;
    counters["lost_silently"] = score.lost_silently;
    counters["outside"] = score.outside;
    counters["last_rmse"] = std::sqrt(score.last_squares / runs);
    counters["ideal_rmse"] = std::sqrt(score.ideal_squares / runs);
    if (has_reference) counters["likelihood_error"] = hard::log_likelihood_error(problem, score);
  });
}

template <class Model>
void add_case(const hard::Case<Model>& problem, const std::string& variant = "") {
  const std::string name = problem.name + variant;
  add_filter(name + "/ekf", problem, scored::ekf, false);
  add_filter(name + "/bootstrap", problem, scored::bootstrap, false);
  add_filter(name + "/guided", problem, scored::guided, false);
  add_filter(name + "/gaussian-sum", problem, scored::gaussian_sum, variant.empty());
}

}  // namespace

int main(int argc, char** argv) {
  for (const auto& problem :
       {hard::ring(), hard::bearings(), hard::terrain(), hard::slow_bearings()})
    add_case(problem);
  add_case(hard::terrain(1600), ", wide");
  add_case(hard::tdoa());
  add_case(hard::parameter());
  for (const auto& problem : {hard::radar(), hard::jump(), hard::easy()}) add_case(problem);
  add_case(hard::long_range(0.001, 20), ", quiet");
  add_case(hard::long_range(0.001, 0.2), ", quiet and sharp");
  add_case(hard::long_range(1, 0.2), ", sharp");
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
