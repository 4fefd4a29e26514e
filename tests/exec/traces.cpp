#include "traces.hpp"

#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <sstream>

namespace traces {
namespace {

using pflow::Index;

const pflow::Gaussian<2> prior{{0.5, 0}, Eigen::Matrix2d::Identity()};

// The likelihood hides the second component, so the guided filter carries its noise along.
auto make_likelihood() {
  const auto sensor = [](const auto& p) { return p[0] + pflow::sqrt(p[0] + 20); };
  return pflow::gaussian_likelihood(pflow::on_components<0>(sensor), 0.3);
}

auto linear_model() {
  const Eigen::Matrix2d motion{{0.9, 0.4}, {0, 0.8}};
  const Eigen::Matrix2d noise{{0.3, 0.1}, {0.1, 0.2}};
  return pflow::StateSpaceModel{prior, pflow::linear_transition(motion, noise), make_likelihood()};
}

auto driven_model() {
  const auto motion = [](const auto& x, const auto& w) {
    return pflow::vector(0.9 * x[0] + 0.4 * x[1] + 0.5 * w[0], 0.8 * x[1] + 0.1 * x[0] * w[0]);
  };
  return pflow::StateSpaceModel{prior, pflow::noise_driven_transition<1>(motion),
                                make_likelihood()};
}

template <class Filter>
Trace exercise(Filter filter) {
  Trace trace;
  const auto estimate = [&] {
    const Eigen::Vector2d mean = filter.mean();
    const Eigen::Matrix2d covariance = filter.covariance();
    trace.figures.insert(trace.figures.end(), {mean[0], mean[1], covariance(0, 0), covariance(0, 1),
                                               covariance(1, 1), filter.log_likelihood()});
  };
  const auto update = [&](double z) {
    const pflow::Report report = filter.update(z);
    trace.reports.push_back(report);
    trace.figures.insert(trace.figures.end(),
                         {report.ess, report.ancestor_ess, report.flow_steps,
                          report.resampled ? 1.0 : 0.0, static_cast<double>(report.warning)});
    estimate();
  };
  const auto step = [&](double z) {
    filter.predict();
    update(z);
  };

  const Index count = filter.options().particles;
  for (const double z : {5.0, 5.2, 7.5, 6.0}) step(z);
  update(6.5);
  std::stringstream checkpoint;
  filter.predict();
  filter.save(checkpoint);
  step(0);
  filter.load(checkpoint);
  estimate();
  step(4);
  filter.set_particle_count(2 * count + 1);
  step(4.5);
  filter.set_particle_count(count);
  step(3);
  trace.figures.push_back(pflow::aligned_mean(filter, 2, 1).minCoeff());

  Eigen::Matrix2Xd states(2, count);
  states.rowwise() = Eigen::RowVectorXd::LinSpaced(count, -1, 1);
  filter.set_particles(states, Eigen::VectorXd::Unit(count, count - 1));
  step(6);

  const auto& particles = filter.particles();
  trace.particles.resize(3, particles.size());
  for (Index i = 0; i < particles.size(); ++i) {
    trace.particles.col(i) << particles.state(i), particles.weight(i);
  }
  return trace;
}

template <class Filter>
Trace take_steps(Filter filter, int steps) {
  Trace trace;
  for (int k = 0; k < steps; ++k) {
    trace.reports.push_back(filter.step(5 + std::sin(k)));
    trace.figures.push_back(filter.mean()[0]);
  }
  return trace;
}

}  // namespace

Trace run(const std::string& filter, pflow::Options options, int plain_steps) {
  const auto follow = [&](const auto& made) {
    return plain_steps > 0 ? take_steps(made, plain_steps) : exercise(made);
  };
  const auto model = linear_model();
  if (filter == "pfpf-edh") return follow(pflow::PfPf{model, pflow::Edh{}, options});
  if (filter == "pfpf-ledh") return follow(pflow::PfPf{model, pflow::Ledh{}, options});
  if (filter == "guided-linear") return follow(pflow::Guided{model, options});
  if (filter == "guided-shared") return follow(pflow::Guided{model, pflow::Edh{}, options});
  if (filter == "guided-driven") return follow(pflow::Guided{driven_model(), options});
  if (filter == "regularised") options.regularisation.bandwidth = 0.2;
  return follow(pflow::Bootstrap{model, options});
}

pflow::Report step_with_bad_particle(const pflow::Options& options, Index culprit) {
  pflow::Bootstrap filter{linear_model(), options};
  Eigen::Matrix2Xd states = Eigen::Matrix2Xd::Zero(2, options.particles);
  states(0, culprit) = -100;
  filter.set_particles(states);
  return filter.step(5.0);
}

bool refuses_checkpoint(const pflow::Options& options, int own_steps, int own_predictions,
                        bool damaged) {
  pflow::Guided filter{linear_model(), options};
  std::string bytes;
  for (int steps = 0; steps < 3; ++steps) {
    filter.step(5.0);
    for (int predictions = 0; predictions < 2; ++predictions) {
      std::ostringstream out;
      filter.save(out);
      if (steps == own_steps && predictions == own_predictions) bytes = out.str();
      filter.predict();
    }
  }
  std::istringstream in(bytes.substr(0, bytes.size() - (damaged ? 1 : 0)));
  try {
    filter.load(in);
  } catch (const pflow::CheckpointError&) {
    return filter.step(5.0).ok();
  }
  return false;
}

bool takes_input_for_last_particle(const pflow::Options& options) {
  pflow::Guided filter{driven_model(), options};
  Eigen::Matrix2Xd states = Eigen::Matrix2Xd::Constant(2, options.particles, 1.7e308);
  states.col(options.particles - 1).setZero();
  filter.set_particles(states);
  filter.predict();
  filter.predict();
  return filter.update(5.0).ok();
}

}  // namespace traces
