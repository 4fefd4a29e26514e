// Unknown headings, and likelihoods that a Kalman step cannot follow, with default options.
#include <pflow/model/simulate.hpp>

#include "gaussian_sum/navigation.hpp"
#include "gaussian_sum/series.hpp"
#include "scored.hpp"

namespace {

template <class Make>
void add_robot(const std::string& filter, const Make& make) {
  for (const bool known : {false, true}) {
    scored::add((known ? "robot, known start/" : "robot/") + filter,
                [=](benchmark::UserCounters& counters) {
                  const auto model =
                      hard::robot(known ? Eigen::Vector3d(0.5, 0.5, 0.05)
                                        : Eigen::Vector3d(20, 20, pflow::detail::pi));
                  const hard::Score score = hard::score_robot(model, 100, make);
                  scored::report(score, counters);
                  counters["rmse"] = score.rmse();
                });
  }
}

template <class Make>
void add_inertial(const std::string& filter, const Make& make) {
  for (const bool known : {false, true}) {
    scored::add((known ? "inertial, known heading/" : "inertial/") + filter,
                [=](benchmark::UserCounters& counters) {
                  const hard::Score score =
                      hard::score_inertial(hard::inertial(known ? 0.1 : 2), 100, make);
                  scored::report(score, counters);
                  counters["rmse"] = score.rmse();
                  counters["median_nees"] = hard::median(score.nees);
                });
  }
}

/// The RMS error of the log-likelihood, over the 12 series `data(seed)`.
template <class Model, class Data>
void add_series(const std::string& name, const Model& model, const Data& data, double reach,
                double width) {
  scored::add(name + "/likelihood", [=](benchmark::UserCounters& counters) {
    constexpr int runs = 12;
    Eigen::Array2d squares = Eigen::Array2d::Zero();
    for (int seed = 1; seed <= runs; ++seed) {
      const std::vector<double> series = data(seed);
      const Eigen::Array2d found(
          hard::log_likelihood_of(scored::bootstrap(model, seed), series),
          hard::log_likelihood_of(scored::gaussian_sum(model, seed), series));
      squares += (found - hard::grid_log_likelihood(model, series, reach, width)).square();
    }
    counters["bootstrap_error"] = std::sqrt(squares[0] / runs);
    counters["gaussian_sum_error"] = std::sqrt(squares[1] / runs);
  });
}

void add_series(const std::string& name, const hard::Autoregression& series,
                const hard::Density& density, int steps = 200) {
  const auto data = [=](int seed) { return series.simulate(density, steps, seed); };
  add_series(name, series.model(density), data, 7, density.level > 100 ? 0.005 : 0.02);
}

std::vector<double> growth_data(int seed) {
  const auto model = hard::growth();
  const auto path = pflow::simulate(model, 49, seed);
  pflow::RandomStream<double> random({static_cast<std::uint64_t>(seed)});
  std::vector<double> data{model.likelihood().sample(path.start, random)[0]};
  for (const auto& z : path.measurements) data.push_back(z[0]);
  return data;
}

}  // namespace

int main(int argc, char** argv) {
  add_robot("ekf", scored::ekf);
  add_robot("guided", scored::guided);
  add_robot("gaussian-sum", scored::gaussian_sum);
  add_inertial("ekf", scored::ekf);
  add_inertial("gaussian-sum", scored::gaussian_sum);
  using Kind = hard::Density::Kind;
  add_series("volatility", {-1, 0.97, 0.18}, {Kind::volatility}, 1000);
  add_series("rough volatility", {-1, 0.5, 1}, {Kind::volatility}, 1000);
  add_series("few counts", {0, 0.95, 0.3}, {Kind::count, 0.3});
  add_series("many counts", {0, 0.95, 0.3}, {Kind::count, 1000});
  add_series("rounded", {0, 0.95, 0.4}, {Kind::rounded});
  add_series("bounded", {0, 0.95, 0.4}, {Kind::within, 2});
  add_series("growth", hard::growth(), growth_data, 40, 0.1);
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
