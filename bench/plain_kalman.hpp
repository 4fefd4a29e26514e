/// @file
/// The textbook's Kalman filter in Eigen, random linear models, and a race against them.
#pragma once

#include <Eigen/Cholesky>
#include <pflow/model/simulate.hpp>
#include <pflow/model/state_space_model.hpp>

#include "timing.hpp"

namespace plain {

using pflow::Index;
using pflow::Matrix;
using pflow::Vector;

inline constexpr int any = Eigen::Dynamic;

/// The log-density of `residual` under N(0, L L').
template <class Factor, class Residual>
double log_normal(const Factor& factor, const Residual& residual) {
  return -(factor.matrixL().solve(residual).squaredNorm() +
           static_cast<double>(residual.size()) * pflow::detail::log_two_pi) /
             2 -
         factor.matrixLLT().diagonal().array().log().sum();
}

template <int N>
struct Estimate {
  Vector<double, N> x;
  Matrix<double, N> p;
  double log_evidence = 0;

  const Vector<double, N>& mean() const { return x; }
  const Matrix<double, N>& covariance() const { return p; }
  double log_likelihood() const { return log_evidence; }

  void propagate(const Matrix<double, N>& f, const Matrix<double, N>& q) {
    p = f * p * f.transpose() + q;
  }

  /// By the residual of a measurement with the Jacobian `h` and the noise covariance `r`.
  template <int M>
  void correct(const Matrix<double, M, N>& h, const Matrix<double, M>& r,
               const Vector<double, M>& residual) {
    const Matrix<double, N, M> cross = p * h.transpose();
    correct_through<M>(cross, h * cross + r, residual);
  }

  /// The same from the covariance of the state with the measurement, and that of the measurement.
  template <int M>
  void correct_through(const Matrix<double, N, M>& cross, const Matrix<double, M>& spread,
                       const Vector<double, M>& residual) {
    const Eigen::LLT<Matrix<double, M>> factor(spread);
    const Matrix<double, N, M> gain = factor.solve(cross.transpose()).transpose();
    x.noalias() += gain * residual;
    p.noalias() -= gain * cross.transpose();
    log_evidence += log_normal(factor, residual);
  }
};

/// A linear Gaussian model with the prior N(0, I).
template <int N, int M>
struct Linear {
  Matrix<double, N> f, q;
  Matrix<double, M, N> h;
  Matrix<double, M> r;

  Estimate<N> prior() const {
    return {Vector<double, N>::Zero(f.rows()), Matrix<double, N>::Identity(f.rows(), f.rows())};
  }

  auto model() const {
    return pflow::StateSpaceModel{pflow::Gaussian<N>{prior().x, prior().p},
                                  pflow::linear_transition(f, q),
                                  pflow::gaussian_likelihood(pflow::linear(h), r)};
  }
};

/// F = 0.7 I + 0.2 G / sqrt(n) and H = G' / sqrt(n), for standard normal G and G'. Q = 0.1 I.
template <int N, int M>
Linear<N, M> random_linear(Index n, Index m, double noise) {
  pflow::RandomStream<double> random({1, 0, pflow::Purpose::simulated_state});
  const auto entry = [&] { return random.normal() / std::sqrt(static_cast<double>(n)); };
  const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(n, n);
  const Eigen::MatrixXd g = Eigen::MatrixXd::NullaryExpr(n, n, entry);
  return {0.7 * unit + 0.2 * g, 0.1 * unit, Eigen::MatrixXd::NullaryExpr(m, n, entry),
          noise * Eigen::MatrixXd::Identity(m, m)};
}

/// A model in its companion form, with one shock. The first state is measured.
template <int N, int M>
Linear<N, M> arma(Index n, double noise) {
  Eigen::MatrixXd f = Eigen::MatrixXd::Zero(n, n);
  f.diagonal(1).setOnes();
  f(0, 0) = 0.6;
  Eigen::VectorXd shock = Eigen::VectorXd::Zero(n);
  shock.head(2) << 1, 0.4;
  shock.tail(2) << 0.5, 0.2;
  return {f, shock * shock.transpose(), Eigen::MatrixXd::Identity(1, n), Eigen::MatrixXd{{noise}}};
}

/// The largest difference between two matrices' entries, beside the larger of 1 and the first's.
inline double gap(const Eigen::MatrixXd& a, const Eigen::MatrixXd& b) {
  return (a - b).cwiseAbs().maxCoeff<Eigen::PropagateNaN>() /
         std::max(1.0, a.cwiseAbs().maxCoeff());
}

/// Reports the time of each of `steps` steps, and fails if the results are over `tolerance` apart.
inline void report(benchmark::State& state, const timing::Laps& baseline, const timing::Laps& ours,
                   double steps, double apart, double tolerance) {
  state.counters["baseline_us"] = 1e6 * baseline.mean() / steps;
  state.counters["pflow_us"] = 1e6 * ours.mean() / steps;
  state.counters["speed_up"] = baseline.mean() / ours.mean();
  state.counters["gap"] = apart;
  if (!(apart <= tolerance)) state.SkipWithError("the two results differ");
}

/// Fresh copies of both filters take turns at `track(filter)`, which has `steps` steps.
template <class Plain, class Filter, class Track>
void race(benchmark::State& state, const Plain& plain, const Filter& filter, double steps,
          double tolerance, const Track& track) {
  Eigen::setNbThreads(1);
  timing::Laps baseline;
  timing::Laps ours;
  double apart = 0;
  for ([[maybe_unused]] auto iteration : state) {
    Plain textbook = plain;
    Filter own = filter;
    baseline.measure([&] { track(textbook); });
    ours.measure([&] { track(own); });
    apart = gap(textbook.mean().head(textbook.covariance().rows()),
                own.mean().head(textbook.covariance().rows())) +
            gap(textbook.covariance(), own.covariance()) +
            std::abs(own.log_likelihood() / textbook.log_likelihood() - 1);
  }
  report(state, baseline, ours, steps, apart, tolerance);
}

}  // namespace plain
