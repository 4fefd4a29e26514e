// The two models, and the filters that run on each.
#include <fmt/format.h>

#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/comparison/gsmc.hpp>
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/pfapf.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/model/likelihood/log_density.hpp>

#include "time_series/passes.hpp"
#include "time_series/twisted.hpp"

namespace series {
namespace {

using pflow::Options;
using Scale = Unknown::Scale;

void require(bool holds, const std::string& name, double value, const std::string& rule) {
  if (holds) return;
  throw std::runtime_error(
      fmt::format("--parameters: {} is {:g}, but it must {}", name, value, rule));
}

/// A random walk, seen through noise.
struct LocalLevel {
  static auto model(const Values& p) {
    return pflow::StateSpaceModel{pflow::Gaussian<1>{p[0], p[1]},
                                  pflow::linear_transition(1.0, p[2]),
                                  pflow::gaussian_likelihood(pflow::linear(1.0), p[3])};
  }

  static double measure(const Values& p, double level, double normal) {
    return level + std::sqrt(p[3]) * normal;
  }

  static void check(const Values& p) {
    require(p[1] >= 0, "the prior variance", p[1], "not be negative");
    require(p[2] >= 0, "the state variance", p[2], "not be negative");
    require(p[3] > 0, "the noise variance", p[3], "be positive");
  }

  static Values guess(const Values& y) {
    // A change from one value to the next holds the state's variance once and the noise's twice.
    Values changes;
    for (std::size_t k = 1; k < y.size(); ++k) changes.push_back(std::pow(y[k] - y[k - 1], 2));
    const double third = examples::mean(changes) / 3;
    return {y[0], 10 * third, third, third};
  }

  static std::vector<Unknown> unknowns(const Values& guess) {
    return {{"state_variance", 2, Scale::log, std::log(guess[2]), 3},
            {"noise_variance", 3, Scale::log, std::log(guess[3]), 3}};
  }
};

/// Returns whose log-variance follows a stationary autoregression.
struct Volatility {
  static auto model(const Values& p) {
    const auto revert = [mu = p[0], rho = p[1]](const auto& x) { return mu + rho * (x[0] - mu); };
    const auto log_density = [](const auto& x, double y) {
      constexpr double log_two_pi = 1.8378770664093453;
      return -0.5 * (log_two_pi + x[0] + y * y * pflow::exp(-x[0]));
    };
    return pflow::StateSpaceModel{pflow::Gaussian<1>{p[0], p[2] * p[2] / (1 - p[1] * p[1])},
                                  pflow::additive_transition(revert, p[2] * p[2]),
                                  pflow::log_density_likelihood(log_density)};
  }

  static double measure(const Values& /*p*/, double log_variance, double normal) {
    return std::exp(log_variance / 2) * normal;
  }

  static void check(const Values& p) {
    require(std::abs(p[1]) < 1, "rho", p[1], "lie strictly between -1 and 1");
    require(p[2] > 0, "sigma", p[2], "be positive");
  }

  static Values guess(const Values& y) {
    Values squares;
    for (const double value : y) squares.push_back(value * value);
    return {std::log(examples::mean(squares)), 0.9, 0.3};
  }

  static std::vector<Unknown> unknowns(const Values& guess) {
    return {{"mu", 0, Scale::plain, guess[0], 3},
            {"rho", 1, Scale::atanh, 1.5, 1},
            {"sigma", 2, Scale::log, -1.5, 1}};
  }
};

// A bare log-density cannot be drawn from, so `pflow::simulate` would not serve both models.
template <class Kind>
Series simulate(const Values& parameters, int steps, std::uint64_t seed) {
  const auto model = Kind::model(parameters);
  pflow::RandomStream<double> random({seed, 0, pflow::Purpose::simulated_state});
  Series drawn;
  pflow::Vector<double, 1> x = model.prior().mean() + model.prior().noise().sample(random);
  for (int k = 0; k < steps; ++k) {
    drawn.states.push_back(x[0]);
    drawn.measurements.push_back(Kind::measure(parameters, x[0], random.normal()));
    x = model.transition().centre(x, {}) + model.transition().noise().sample(random);
  }
  return drawn;
}

/// `Filter` takes the model, and options if it has particles.
template <class Kind, template <class...> class Filter>
FilterKind plain(const std::string& name) {
  using Concrete = Filter<decltype(Kind::model({}))>;
  return filter_kind(name, [](const Values& p, [[maybe_unused]] const Options& options) {
    if constexpr (has_particles<Concrete>) {
      return Concrete(Kind::model(p), options);
    } else {
      return Concrete(Kind::model(p));
    }
  });
}

template <class Kind, template <class...> class Filter, class Flow>
FilterKind with_flow(const std::string& name) {
  return filter_kind(name, [](const Values& p, const Options& options) {
    return Filter<decltype(Kind::model({})), Flow>(Kind::model(p), Flow{}, options);
  });
}

template <class Kind>
std::vector<FilterKind> common_filters() {
  return {plain<Kind, pflow::Guided>("guided"),
          plain<Kind, pflow::Bootstrap>("bpf"),
          plain<Kind, pflow::Auxiliary>("apf"),
          with_flow<Kind, pflow::PfPf, pflow::Ledh>("pfpf-ledh"),
          plain<Kind, pflow::GaussianSum>("gaussian-sum"),
          twisted_kind(twisted_on<Kind>)};
}

std::vector<FilterKind> local_level_filters() {
  using Kind = LocalLevel;
  std::vector<FilterKind> kinds = common_filters<Kind>();
  kinds.insert(
      kinds.end(),
      {with_flow<Kind, pflow::PfPf, pflow::Edh>("pfpf-edh"),
       with_flow<Kind, pflow::PfApf, pflow::Edh>("pfapf-edh"), plain<Kind, pflow::Gpfis>("gpfis"),
       plain<Kind, pflow::Upf>("upf"), plain<Kind, pflow::Gsmc>("gsmc"),
       plain<Kind, pflow::KalmanFilter>("kf"), plain<Kind, pflow::ExtendedKalmanFilter>("ekf"),
       plain<Kind, pflow::UnscentedKalmanFilter>("ukf")});
  return kinds;
}

}  // namespace

const ModelKind& local_level() {
  // A simulation's defaults are the usual ones for the flow of the Nile at Aswan.
  static const ModelKind kind{{"prior mean", "prior variance", "state variance", "noise variance"},
                              {1000, 1e5, 1469.1, 15099},
                              {"kf", "guided", "bpf"},
                              local_level_filters(),
                              LocalLevel::check,
                              simulate<LocalLevel>,
                              LocalLevel::guess,
                              LocalLevel::unknowns};
  return kind;
}

const ModelKind& volatility() {
  static const ModelKind kind{
      {"mu", "rho", "sigma"}, {-1, 0.97, 0.18},     {"guided", "bpf"}, common_filters<Volatility>(),
      Volatility::check,      simulate<Volatility>, Volatility::guess, Volatility::unknowns};
  return kind;
}

}  // namespace series
