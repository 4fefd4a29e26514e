// The UKF, a Gaussian sum that needs one component, and the IMM, against the textbook's equations
// in Eigen. The arguments are the states and the rows of a chain, whose sizes are dynamic.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking/motions.hpp>

#include "plain_kalman.hpp"

namespace {

using namespace plain;
using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Each state pulls on the one before it, and each row is a range to two neighbours.
struct Chain {
  Index n, m;
  MatrixXd q = 0.01 * MatrixXd::Identity(n, n);
  MatrixXd r = 0.1 * MatrixXd::Identity(m, m);

  Index after(Index i) const { return i + 1 < n ? i + 1 : 0; }
  static double beacon(Index k) { return static_cast<double>(10 + k % 7); }

  template <class T>
  Vector<T, any> move(const Vector<T, any>& x) const {
    using std::sin;
    Vector<T, any> next(n);
    for (Index i = 0; i < n; ++i) next[i] = 0.9 * x[i] + 0.05 * sin(x[after(i)]);
    return next;
  }

  template <class T>
  Vector<T, any> ranges(const Vector<T, any>& x) const {
    using std::sqrt;
    Vector<T, any> z(m);
    for (Index k = 0, i = 0; k < m; ++k, i = after(i)) {
      const T east = x[i] - beacon(k);
      const T north = x[after(i)] + 5;
      z[k] = sqrt(east * east + north * north);
    }
    return z;
  }

  Estimate<any> prior() const { return {VectorXd::Zero(n), 0.1 * MatrixXd::Identity(n, n)}; }

  auto model() const {
    return pflow::StateSpaceModel{
        pflow::Gaussian<any>{prior().x, prior().p},
        pflow::additive_transition([this](const auto& x) { return this->move(x); }, q),
        pflow::gaussian_likelihood([this](const auto& x) { return this->ranges(x); }, r)};
  }
};

struct Extended : Estimate<any> {
  const Chain* chain;

  void step(const VectorXd& z) {
    MatrixXd f = 0.9 * MatrixXd::Identity(chain->n, chain->n);
    for (Index i = 0; i < chain->n; ++i)
      f(i, chain->after(i)) = 0.05 * std::cos(x[chain->after(i)]);
    x = chain->move(x);
    propagate(f, chain->q);
    const VectorXd expected = chain->ranges(x);
    MatrixXd h = MatrixXd::Zero(chain->m, chain->n);
    for (Index k = 0, i = 0; k < chain->m; ++k, i = chain->after(i)) {
      h(k, i) = (x[i] - Chain::beacon(k)) / expected[k];
      h(k, chain->after(i)) = (x[chain->after(i)] + 5) / expected[k];
    }
    correct<any>(h, chain->r, z - expected);
  }
};

/// With alpha = 1, beta = 2 and kappa = 0.
struct Unscented : Estimate<any> {
  const Chain* chain;

  /// Returns the mean of the sigma points' images. The deviations of both are scaled by the roots
  /// of their weights, and the centre's is last.
  template <class Function>
  VectorXd transform(const Function& function, MatrixXd& points, MatrixXd& images) const {
    const Index n = x.size();
    const MatrixXd root = p.llt().matrixL();
    const double spread = std::sqrt(static_cast<double>(n));
    points.resize(n, 2 * n + 1);
    points << spread * root, -spread * root, VectorXd::Zero(n);
    for (Index j = 0; j <= 2 * n; ++j) {
      const VectorXd image = function(x + points.col(j));
      if (j == 0) images.resize(image.size(), 2 * n + 1);
      images.col(j) = image;
    }
    VectorXd mean = images.leftCols(2 * n).rowwise().mean();
    images.colwise() -= mean;
    points *= std::sqrt(0.5) / spread;
    images.leftCols(2 * n) *= std::sqrt(0.5) / spread;
    images.col(2 * n) *= std::sqrt(2.0);
    return mean;
  }

  /// With more rows than points it works in the points' space, for a diagonal R.
  void step(const VectorXd& z) {
    MatrixXd points;
    MatrixXd images;
    x = transform([&](const VectorXd& at) { return chain->move(at); }, points, images);
    p = images * images.transpose() + chain->q;
    VectorXd residual =
        z - transform([&](const VectorXd& at) { return chain->ranges(at); }, points, images);
    if (z.size() <= points.cols()) {
      return correct_through<any>(points * images.transpose(),
                                  images * images.transpose() + chain->r, residual);
    }
    const VectorXd scales = chain->r.diagonal().cwiseSqrt().cwiseInverse();
    images = scales.asDiagonal() * images;
    residual = scales.cwiseProduct(residual);
    const Eigen::LLT<MatrixXd> factor(MatrixXd::Identity(points.cols(), points.cols()) +
                                      images.transpose() * images);
    const VectorXd pull = factor.matrixL().solve(images.transpose() * residual);
    const MatrixXd narrowed = factor.matrixL().solve(points.transpose());
    x += narrowed.transpose() * pull;
    p = narrowed.transpose() * narrowed;
    log_evidence += scales.array().log().sum() - factor.matrixLLT().diagonal().array().log().sum() -
                    (residual.squaredNorm() - pull.squaredNorm() +
                     static_cast<double>(z.size()) * pflow::detail::log_two_pi) /
                        2;
  }
};

template <class Plain, class Make>
void run_chain(benchmark::State& state, int steps, double tolerance, const Make& make) {
  const Chain chain{state.range(0), state.range(1)};
  const auto measurements = pflow::simulate(chain.model(), steps, 1).measurements;
  race(state, Plain{chain.prior(), &chain}, make(chain.model()), steps, tolerance,
       [&](auto& filter) {
         for (const auto& z : measurements) filter.step(z);
       });
}

void ukf(benchmark::State& state) {
  run_chain<Unscented>(state, 20, 1e-9,
                       [](const auto& model) { return pflow::UnscentedKalmanFilter{model}; });
}

/// It has second-order terms that the EKF lacks.
void gaussian_sum(benchmark::State& state) {
  run_chain<Extended>(state, 100, 0.02,
                      [](const auto& model) { return pflow::GaussianSum{model}; });
}

/// Three modes of a target that a radar sees once a second, whose F and Q are built once.
struct Interacting {
  using Square = Matrix<double, 4>;

  std::array<Square, 3> f;
  Square q;
  Matrix<double, 2> r;
  Matrix<double, 3> chain;
  std::array<Estimate<4>, 3> modes;
  Vector<double, 3> chances = Vector<double, 3>::Constant(1.0 / 3);
  double log_evidence = 0;

  Estimate<4> mixed(const Vector<double, 3>& weights) const {
    Estimate<4> sum{Vector<double, 4>::Zero(), Square::Zero()};
    for (int k = 0; k < 3; ++k) sum.x += weights[k] * modes[k].x;
    for (int k = 0; k < 3; ++k)
      sum.p += weights[k] * (modes[k].p + (modes[k].x - sum.x) * (modes[k].x - sum.x).transpose());
    return sum;
  }

  void step(const Vector<double, 2>& z, double /*dt*/) {
    std::array<Estimate<4>, 3> next;
    Vector<double, 3> weights = chain.transpose() * chances;
    for (int k = 0; k < 3; ++k) {
      Estimate<4>& one = next[k] = mixed(chain.col(k).cwiseProduct(chances) / weights[k]);
      one.x = f[k] * one.x;
      one.propagate(f[k], q);
      const double squared = one.x.head<2>().squaredNorm();
      const double range = std::sqrt(squared);
      Matrix<double, 2, 4> h = Matrix<double, 2, 4>::Zero();
      h.leftCols<2>() << one.x[0] / range, one.x[1] / range, -one.x[1] / squared,
          one.x[0] / squared;
      one.correct<2>(h, r,
                     {z[0] - range, pflow::wrap_angle(z[1] - std::atan2(one.x[1], one.x[0]))});
      weights[k] *= std::exp(one.log_evidence);
    }
    modes = next;
    chances = weights / weights.sum();
    log_evidence += std::log(weights.sum());
  }

  Vector<double, 4> mean() const { return mixed(chances).x; }
  Square covariance() const { return mixed(chances).p; }
  double log_likelihood() const { return log_evidence; }
};

void imm(benchmark::State& state) {
  constexpr int steps = 200;
  const Estimate<4> prior{{3000, 2000, 10, 5}, 100 * Matrix<double, 4>::Identity()};
  const Matrix<double, 2> r = Vector<double, 2>(25, 1e-6).asDiagonal();
  const Matrix<double, 3> chain{{0.9, 0.05, 0.05}, {0.1, 0.9, 0}, {0.1, 0, 0.9}};
  const auto turn = [](double rate) { return pflow::fixed_turn(rate, 0.1); };
  const auto radar = pflow::on_components<0, 1>([](const auto& p) {
    return pflow::vector(pflow::sqrt(p[0] * p[0] + p[1] * p[1]), pflow::atan2(p[1], p[0]));
  });
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{prior.x, prior.p},
      pflow::switching_transition(chain, Vector<double, 3>::Constant(1.0 / 3),
                                  pflow::constant_velocity<2>(0.1), turn(0.1), turn(-0.1)),
      pflow::gaussian_likelihood(radar, r, pflow::angles<1>)};
  const auto matrix = [](double rate) {
    return pflow::detail::tracking::TurnMatrix<double>{rate}(1);
  };
  const Interacting textbook{{matrix(0), matrix(0.1), matrix(-0.1)},
                             pflow::detail::tracking::KinematicNoise<double, 2, 2>{0.1}(1),
                             r,
                             chain,
                             {prior, prior, prior}};
  const auto measurements =
      pflow::simulate(model, steps, 1, [](Index /*k*/) { return std::tuple{1.0}; }).measurements;
  race(state, textbook, pflow::Imm{model}, steps, 1e-9, [&](auto& filter) {
    for (const auto& z : measurements) {
      filter.step(z, 1.0);
      auto estimate = filter.mean();
      benchmark::DoNotOptimize(estimate);
    }
  });
}

}  // namespace

BENCHMARK(ukf)->Args({6, 100})->Args({15, 1000})->Args({60, 2})->Args({200, 2});
BENCHMARK(gaussian_sum)->Args({6, 3})->Args({15, 6})->Args({30, 2})->Args({200, 2});
BENCHMARK(imm);
