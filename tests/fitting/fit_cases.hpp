/// @file
/// Models with unknown parameters, and starts for them that are far off.
#pragma once

#include <pflow/fitting/bounds.hpp>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/simulate.hpp>

namespace fitting {

struct Unknown {
  double truth;
  /// A deviation has none, and starts 10 to 100 times too large or too small.
  std::optional<double> start = {};
};

struct FitCase {
  std::vector<Unknown> unknowns;
  /// Of data that are simulated from the truth with this seed.
  std::function<pflow::LikelihoodEstimate(const Eigen::VectorXd& truth, std::uint64_t seed)>
      likelihood;

  pflow::Index size() const { return static_cast<pflow::Index>(unknowns.size()); }

  Eigen::VectorXd truth() const {
    return Eigen::VectorXd::NullaryExpr(size(), [&](pflow::Index j) { return unknowns[j].truth; });
  }

  pflow::Bounds bounds() const {
    pflow::Bounds all;
    for (const Unknown& one : unknowns)
      all.push_back(one.start ? pflow::Bound{} : pflow::Bound::above(0));
    return all;
  }

  Eigen::VectorXd far_start(std::uint64_t seed) const {
    pflow::RandomStream<double> random({seed});
    Eigen::VectorXd start(size());
    for (pflow::Index j = 0; j < size(); ++j) {
      const double factor = std::pow(10, 1 + random.uniform());
      const double off = unknowns[j].truth * (random.uniform() < 0.5 ? factor : 1 / factor);
      start[j] = unknowns[j].start.value_or(off);
    }
    return start;
  }
};

/// Four states over 200 steps. With 12 parameters the transition's diagonal and all deviations are
/// free. With 6 the diagonal is, and a factor on each kind of noise. With 2 only those factors are.
inline FitCase linear_case(int parameters) {
  using Eigen::Matrix4d;
  using Eigen::Vector4d;
  const Vector4d memories(0.9, 0.8, 0.95, 0.7);
  const Vector4d process(0.5, 1, 0.2, 0.7);
  const Vector4d sensor(1, 0.8, 0.6, 0.9);
  const auto model = [=](const Eigen::VectorXd& p) {
    Matrix4d f = Vector4d(parameters > 2 ? Vector4d(p.tail<4>()) : memories).asDiagonal();
    f(0, 2) = f(1, 3) = 0.3;
    Matrix4d h = Matrix4d::Identity();
    h(2, 1) = 0.5;
    const Vector4d q = parameters == 12 ? Vector4d(p.head<4>()) : Vector4d(p[0] * process);
    const Vector4d r = parameters == 12 ? Vector4d(p.segment<4>(4)) : Vector4d(p[1] * sensor);
    return pflow::StateSpaceModel{
        pflow::Gaussian<4>{Vector4d::Zero(), Matrix4d::Identity()},
        pflow::linear_transition(f, Matrix4d(q.cwiseAbs2().asDiagonal())),
        pflow::gaussian_likelihood(pflow::linear(h), Matrix4d(r.cwiseAbs2().asDiagonal()))};
  };
  FitCase result{{{1}, {1}}, [=](const Eigen::VectorXd& truth, std::uint64_t seed) {
                   return pflow::filter_likelihood(
                       [=](const Eigen::VectorXd& p, std::uint64_t /*seed*/) {
                         return pflow::KalmanFilter{model(p)};
                       },
                       pflow::simulate(model(truth), 200, seed).measurements);
                 }};
  if (parameters == 12) {
    result.unknowns.clear();
    for (int j = 0; j < 8; ++j) result.unknowns.push_back({j < 4 ? process[j] : sensor[j - 4]});
  }
  for (int j = 0; parameters > 2 && j < 4; ++j) result.unknowns.push_back({memories[j], 0.0});
  return result;
}

/// The growth model, of the deviations of the process and the sensor. Its input is the step.
struct Growth {
  auto operator()(const Eigen::VectorXd& p) const {
    const auto grow = [](const auto& x, double push) {
      return x[0] / 2 + 25 * x[0] / (1 + x[0] * x[0]) + push;
    };
    return pflow::StateSpaceModel{
        pflow::Gaussian<1>{0, 5},
        pflow::additive_transition(grow, p[0] * p[0], pflow::inputs<double>),
        pflow::gaussian_likelihood([](const auto& x) { return x[0] * x[0] / 20; }, p[1] * p[1])};
  }

  static std::tuple<double> input_at(pflow::Index k) {
    return {8 * std::cos(1.2 * static_cast<double>(k + 1))};
  }

  static Eigen::VectorXd truth() { return Eigen::Vector2d(std::sqrt(10.0), 1); }

  static std::vector<double> squares(std::uint64_t seed, pflow::Index steps = 100) {
    std::vector<double> data;
    for (const auto& z : pflow::simulate(Growth{}(truth()), steps, seed, input_at).measurements)
      data.push_back(z[0]);
    return data;
  }

  /// The exact log-likelihood, from a filter on a grid.
  static double exact(const Eigen::VectorXd& p, const std::vector<double>& data) {
    const double width = std::min(0.2, p[1] / 4);
    const auto cells = static_cast<pflow::Index>(80 / width);
    const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(cells, -40, 40);
    const auto density = [&](const Eigen::ArrayXd& offset, double deviation) -> Eigen::ArrayXd {
      return (-(offset / deviation).square().min(400) / 2).exp() / deviation /
             std::sqrt(2 * pflow::detail::pi);
    };
    const double spacing = x[1] - x[0];
    Eigen::ArrayXd mass = spacing * density(x, std::sqrt(5.0));
    double total = 0;
    for (std::size_t k = 0; k < data.size(); ++k) {
      const double push = std::get<0>(input_at(static_cast<pflow::Index>(k)));
      Eigen::ArrayXd next = Eigen::ArrayXd::Zero(cells);
      for (pflow::Index i = 0; i < cells; ++i) {
        if (mass[i] < 1e-12) continue;
        next += mass[i] * density(x - x[i] / 2 - 25 * x[i] / (1 + x[i] * x[i]) - push, p[0]);
      }
      mass = spacing * next * density(x.square() / 20 - data[k], p[1]);
      total += std::log(mass.sum());
      mass /= mass.sum();
    }
    return total;
  }
};

}  // namespace fitting
