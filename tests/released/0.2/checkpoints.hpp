// The models, data and objects of the files in checkpoints/, which write_checkpoints.cpp wrote.
// The folder also has the filters of release 0.1, whose types these share where they can.
#pragma once

#include <pflow/cycle/recovery.hpp>
#include <pflow/fitting.hpp>
#include <pflow/tracking.hpp>

#include "../0.1/checkpoints.hpp"

namespace release_0_2 {

using release_0_1::data_before;
using release_0_1::model;
using Values = std::vector<double>;

inline constexpr int backlog_steps = 5;
inline constexpr pflow::Index added_draws = 50;
inline constexpr pflow::Index chain_draws = 20;
inline constexpr double outlier = 60;

inline auto switching_model() {
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1},
      pflow::switching_transition(Eigen::Matrix2d{{0.9, 0.1}, {0.2, 0.8}}, Eigen::Vector2d(0.5, 0.5),
                                  pflow::linear_transition(1.0, 0.1), pflow::linear_transition(1.0, 4.0)),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
}

inline auto clutter_model() {
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 25}, pflow::linear_transition(1.0, 0.1),
      pflow::clutter_likelihood(pflow::gaussian_likelihood(pflow::linear(1.0), 0.25), 0.8, 0.01)};
}

/// Two targets stand near -4 and 5.
inline std::vector<Values> scans_before() { return {{-4.1, 5.2}, {4.9, -3.8}, {5.1, -4.0}}; }

/// The parameter is the variance of the sensor.
inline auto model_at(const Eigen::VectorXd& parameters) {
  const auto usual = model();
  return pflow::StateSpaceModel{
      usual.prior(), usual.transition(),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), parameters[0])};
}

/// A bootstrap filter whose column counts the updates. It adds that count to the log-likelihood.
struct Counting {
  static constexpr const char* name = "Counting";
  static constexpr int columns = 1;

  template <class Step>
  void propose(Step& step) const {
    step.draw([](const auto& from, auto& /*random*/) {
      const auto count = from.column(0);
      from.set_column(0, count + 1);
      const auto x = from.drawn();
      return pflow::Weighted{x, from.log_likelihood(x) + count};
    });
  }
};

// Each of these makes an object that has yet to run.

inline auto short_queue(const pflow::Options& common) {
  pflow::GuidedOptions options = common;
  options.pending_limit = 2;
  return pflow::Guided{model(), options};
}

inline auto recovering(const pflow::Options& options) {
  pflow::Bootstrap filter{model(), options};
  pflow::RecoveryOptions recovery;
  recovery.draws = 2000;
  recovery.fast_rate = 0.9;
  pflow::enable_recovery(
      filter, pflow::Gaussian<2>{Eigen::Vector2d(outlier, 0), Eigen::Matrix2d::Identity()}, recovery);
  return filter;
}

inline auto tracker() { return pflow::MultiTargetTracker{pflow::KalmanFilter{clutter_model()}}; }

inline double log_prior(const Eigen::VectorXd& parameters) { return -parameters[0]; }

template <class Options>
Options chain_options(std::uint64_t seed) {
  Options options;
  options.seed = seed;
  options.warm_up = 30;
  options.bounds = {pflow::Bound::above(0)};
  return options;
}

inline pflow::Pmmh pmmh(std::uint64_t seed) {
  const auto likelihood = [](const Eigen::VectorXd& parameters, std::uint64_t /*seed*/) {
    return 3 * std::log(parameters[0]);
  };
  return {log_prior, likelihood, Eigen::VectorXd::Ones(1), chain_options<pflow::PmmhOptions>(seed)};
}

inline pflow::ParticleGibbs gibbs(std::uint64_t seed) {
  auto options = chain_options<pflow::ParticleGibbsOptions>(seed);
  options.path_every = 10;
  return {log_prior, model_at, data_before, Eigen::VectorXd::Ones(1), options};
}

inline auto chain_set(std::uint64_t seed) {
  return pflow::ChainSet{2, [=](std::uint64_t c) { return pmmh(seed + c); }};
}

// Each of these takes an object to where it was saved.

template <class Filter>
void take_data(Filter& filter) {
  for (const double z : data_before) filter.step(z);
}

template <class Filter>
void take_scans(Filter& filter) {
  for (const Values& scan : scans_before()) filter.step(scan);
}

/// Only a root keeps the position's variance beside the speed's.
template <class Filter>
void start_diffuse(Filter& filter) {
  filter.set_estimate(Eigen::Vector2d(0, 1), 1e16 * Eigen::Matrix2d::Identity());
  filter.update(data_before[0]);
  filter.predict();
}

template <class Filter>
void lose_track(Filter& filter) {
  for (const double z : {outlier, -outlier, outlier}) filter.step(z);
}

template <class Filter>
void start_apart(Filter& filter) {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  filter.set_components({{0.7, {-4, 3}, unit}, {0.3, {4, -2}, unit}});
  filter.step(data_before[0]);
}

// What <name>.txt records. No random number goes into it, since those may change between releases.

inline void append(Values& values, const Eigen::MatrixXd& more) {
  values.insert(values.end(), more.data(), more.data() + more.size());
}

template <class Filter>
Values estimate_of(const Filter& filter) {
  Values values{filter.log_likelihood()};
  append(values, filter.mean());
  append(values, filter.covariance());
  return values;
}

template <class Filter>
Values modes_of(const Filter& filter) {
  Values values = estimate_of(filter);
  append(values, filter.mode_probabilities());
  return values;
}

template <class Filter>
Values components_of(const Filter& filter) {
  Values values{filter.log_likelihood()};
  for (const auto& component : filter.components()) {
    values.push_back(component.weight);
    append(values, component.mean);
    append(values, component.covariance);
  }
  return values;
}

template <class Tracker>
Values tracks_of(const Tracker& tracks) {
  Values values;
  for (const auto& track : tracks.tracks(0)) {
    values.insert(values.end(), {static_cast<double>(track.label), track.existence, track.mean[0],
                                 track.covariance(0, 0)});
  }
  return values;
}

template <class Smoother>
Values beliefs_of(const Smoother& smoother) {
  Values values;
  for (const auto& belief : smoother.smooth()) {
    append(values, belief.mean);
    append(values, belief.covariance);
  }
  return values;
}

template <class Smoother>
Values lagged_of(const Smoother& smoother) {
  Values values = estimate_of(smoother.filter());
  for (pflow::Index back = 0; back <= smoother.reach(); ++back) append(values, smoother.mean(back));
  return values;
}

inline Values draws_of(const pflow::Chain& chain) {
  Values values = chain.draws[0];
  values.insert(values.end(), chain.log_likelihoods.begin(), chain.log_likelihoods.end());
  values.insert(values.end(), {static_cast<double>(chain.accepted), static_cast<double>(chain.longest_stall)});
  for (const Eigen::MatrixXd& path : chain.paths) append(values, path);
  return values;
}

inline Values chain_of(const pflow::Pmmh& sampler) {
  Values values = draws_of(sampler.chain());
  append(values, sampler.proposal_root());
  return values;
}

inline Values chain_of(const pflow::ParticleGibbs& sampler) {
  Values values = draws_of(sampler.chain());
  values.push_back(sampler.renewal());
  return values;
}

inline Values chain_of(const pflow::ChainSet<pflow::Pmmh>& chains) {
  Values values = chain_of(chains[0]);
  const Values second = chain_of(chains[1]);
  values.insert(values.end(), second.begin(), second.end());
  return values;
}

}  // namespace release_0_2
