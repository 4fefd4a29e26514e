/// @file
/// Fits whose exact answers are known, and which a single Gaussian or a blind filter gets wrong.
#pragma once

#include <pflow/fitting/chain.hpp>

#include "fitting/rough_cases.hpp"
#include "gaussian_sum/hard_scores.hpp"

namespace fitting {

/// Of each parameter.
struct Moments {
  Eigen::ArrayXd mean;
  Eigen::ArrayXd deviation;

  /// The worst error of a mean or deviation, in deviations.
  template <class Chains>
  double error_of(const Chains& chains) const {
    double worst = 0;
    for (pflow::Index j = 0; j < mean.size(); ++j) {
      const pflow::ParameterSummary found = chains.summary(j);
      worst = std::max({worst, std::abs(found.mean - mean[j]) / deviation[j],
                        std::abs(found.deviation / deviation[j] - 1)});
    }
    return worst;
  }
};

/// From `points` of a grid, one in each column, and the log of their posterior mass.
inline Moments moments_on_grid(const Eigen::ArrayXXd& points, const Eigen::ArrayXd& logs) {
  Eigen::ArrayXd mass = (logs - logs.maxCoeff()).exp();
  mass /= mass.sum();
  const Eigen::ArrayXd mean = (points.rowwise() * mass.transpose()).rowwise().sum();
  const Eigen::ArrayXXd squares = (points.colwise() - mean).square();
  return {mean, (squares.rowwise() * mass.transpose()).rowwise().sum().sqrt()};
}

/// A prior that is flat in the log of each parameter.
inline double flat_in_logs(const Eigen::VectorXd& p) { return -p.array().log().sum(); }

/// Of the growth model's two deviations, under that prior.
inline Moments growth_posterior(const std::vector<double>& data) {
  constexpr pflow::Index side = 13;
  Eigen::ArrayXXd points(2, side * side);
  Eigen::ArrayXd logs(side * side);
  const Eigen::ArrayXd offsets = Eigen::ArrayXd::LinSpaced(side, -1, 1);
  for (pflow::Index i = 0; i < logs.size(); ++i) {
    points(0, i) = Growth::truth()[0] * std::exp(0.6 * offsets[i / side]);
    points(1, i) = Growth::truth()[1] * std::exp(0.9 * offsets[i % side]);
    logs[i] = Growth::exact(points.col(i), data);
  }
  return moments_on_grid(points, logs);
}

/// Three random walks with a drift of 0.8, measured with a known deviation. The parameters are the
/// deviations of their steps.
struct Walks {
  double noise;

  auto operator()(const Eigen::VectorXd& p) const {
    const auto drift = [](const auto& x) {
      return pflow::vector(x[0] + 0.8, x[1] + 0.8, x[2] + 0.8);
    };
    const Eigen::Matrix3d unit = Eigen::Matrix3d::Identity();
    return pflow::StateSpaceModel{
        pflow::Gaussian<3>{Eigen::Vector3d::Zero(), unit},
        pflow::additive_transition(drift, Eigen::Matrix3d(p.cwiseAbs2().asDiagonal())),
        pflow::gaussian_likelihood(pflow::linear(unit), Eigen::Matrix3d(noise * noise * unit))};
  }

  std::vector<Eigen::Vector3d> simulated(pflow::Index steps, std::uint64_t seed) const {
    return pflow::simulate((*this)(Eigen::Vector3d(0.9, 0.7, 4.5)), steps, seed).measurements;
  }

  /// Under `flat_in_logs`, by Kalman's equations for each walk.
  Moments posterior(const std::vector<Eigen::Vector3d>& data) const {
    const Eigen::ArrayXd grid = Eigen::ArrayXd::LinSpaced(600, -3, 3).exp();
    Moments all{Eigen::ArrayXd(3), Eigen::ArrayXd(3)};
    for (int j = 0; j < 3; ++j) {
      Eigen::ArrayXd mean = Eigen::ArrayXd::Zero(grid.size());
      Eigen::ArrayXd logs = mean;
      Eigen::ArrayXd variance = mean + 1;
      for (const Eigen::Vector3d& z : data) {
        variance += grid.square();
        const Eigen::ArrayXd total = variance + noise * noise;
        const Eigen::ArrayXd residual = z[j] - mean - 0.8;
        logs -= (residual.square() / total + total.log()) / 2;
        mean += 0.8 + variance / total * residual;
        variance *= noise * noise / total;
      }
      const Moments one = moments_on_grid(grid.transpose(), logs);
      all.mean[j] = one.mean[0];
      all.deviation[j] = one.deviation[0];
    }
    return all;
  }
};

/// The ring, the terrain, or two beacons in line, which cannot tell a path from its mirror image.
struct FewPeaks {
  enum class Kind { ring, terrain, mirror } kind;

  auto operator()(const Eigen::VectorXd& /*parameters*/) const {
    const bool is_mirror = kind == Kind::mirror;
    const auto usual = kind == Kind::terrain ? hard::terrain() : hard::ring();
    const auto sense = [is_mirror, other = usual.model.likelihood().function()](const auto& p,
                                                                                int k) {
      return is_mirror ? pflow::hypot(p[0] - (k % 2 == 0 ? 40 : -40), p[1]) : other(p, k);
    };
    return pflow::StateSpaceModel{
        usual.model.prior(), usual.model.transition(),
        pflow::gaussian_likelihood(pflow::on_components<0, 1>(sense),
                                   usual.model.likelihood().law().noise.covariance())};
  }

  auto run(std::uint64_t seed) const {
    return hard::simulate(hard::Case<decltype((*this)({}))>{"", (*this)({})}, seed);
  }

  /// From importance sampling at the true path's peak. The mirror image has as much again, so the
  /// path must keep clear of the beacons' line.
  template <class Run>
  double exact(const Run& run) const {
    return hard::reference_log_likelihood((*this)({}), run) +
           (kind == Kind::mirror ? std::log(2.0) : 0);
  }

  template <class Run>
  bool is_exact_for(const Run& run) const {
    return kind != Kind::mirror ||
           std::all_of(run.states.begin(), run.states.end(), [&](const auto& x) {
             return x[1] / run.states[0][1] > 0 && std::abs(x[1]) > 5;
           });
  }
};

}  // namespace fitting
