// Weighted filters against the Kalman filter's plain equations, on random models and events.
#include <Eigen/LU>
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/filter/flow/pfapf.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using Eigen::Matrix3d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::Vector3d;
using pflow::Index;

/// A linear function of two components, which filters must treat as any other function.
struct Blend {
  double share;

  template <class T>
  T operator()(const pflow::Vector<T, 2>& p) const {
    return p[0] + share * p[1];
  }
};

struct Event {
  enum class Kind : std::uint8_t { predict, pair, gated_pair, outlier, blend, recount, restore };

  Kind kind;
  Vector2d values;
};

/// A model, events drawn from it, and the exact posterior after them.
class Scenario {
 public:
  Vector3d mean;
  Matrix3d covariance;
  double log_likelihood = 0;
  std::vector<Event> events;

  /// Up to `run` predictions come in a row.
  Scenario(std::uint64_t seed, Index run) : random_({seed}) {
    mean = start_ = normals(3, 1);
    covariance = spread_ = random_covariance(3) / 4;
    motion_ = 0.7 * Matrix3d::Identity() + 0.15 * normals(3, 3);
    control_ = normals(3, 1);
    process_ = random_covariance(3);
    rows_ = normals(2, 3) / 2;
    noise_ = 3 * random_covariance(2);
    share_ = random_.normal();
    for (int k = 0; k < 9; ++k) add(static_cast<Event::Kind>(random_.index_below(7)), run);
    add(Event::Kind::predict, 1);
    add(Event::Kind::pair, 1);
  }

  auto model() const {
    return pflow::StateSpaceModel{pflow::Gaussian<3>{start_, spread_},
                                  pflow::linear_transition(motion_, control_, process_),
                                  pflow::gaussian_likelihood(pflow::linear(rows_), noise_)};
  }

  auto blend() const {
    return pflow::gaussian_likelihood(pflow::on_components<0, 2>(Blend{share_}), 4.0);
  }

 private:
  MatrixXd normals(Index rows, Index cols) {
    return random_.normals<Eigen::Dynamic>(rows * cols).reshaped(rows, cols);
  }

  MatrixXd random_covariance(Index size) {
    const MatrixXd root = normals(size, size);
    return (root * root.transpose() / static_cast<double>(size) + MatrixXd::Identity(size, size)) /
           2;
  }

  /// Draws a measurement from its prediction, and conditions on it.
  MatrixXd measure(const MatrixXd& rows, const MatrixXd& noise) {
    const MatrixXd spread = rows * covariance * rows.transpose() + noise;
    const MatrixXd white = normals(rows.rows(), 1);
    const MatrixXd innovation = spread.llt().matrixL() * white;
    const MatrixXd z = rows * mean + innovation;
    const MatrixXd gain = covariance * rows.transpose() * spread.inverse();
    log_likelihood -= (white.squaredNorm() + std::log((2 * checks::pi * spread).determinant())) / 2;
    mean += gain * innovation;
    covariance -= gain * spread * gain.transpose();
    return z;
  }

  void add(Event::Kind kind, Index run) {
    using Kind = Event::Kind;
    Vector2d values = Vector2d::Constant(checks::not_a_number);
    if (kind == Kind::predict) {
      if (run == 1 && !events.empty() && pending_) return;
      for (Index left = 1 + random_.index_below(run); left > 0; --left) {
        values[0] = random_.normal();
        mean = motion_ * mean + control_ * values[0];
        covariance = motion_ * covariance * motion_.transpose() + process_;
        events.push_back({kind, values});
      }
      pending_ = true;
      return;
    }
    const Index gap = random_.index_below(4);
    if (kind == Kind::pair && gap < 2)
      values[gap] = measure(rows_.row(gap), noise_.block(gap, gap, 1, 1))(0);
    if (kind == Kind::gated_pair || (kind == Kind::pair && gap >= 2))
      values = measure(rows_, noise_);
    if (kind == Kind::outlier) values = Vector2d(1e3, -1e3);
    if (kind == Kind::blend)
      values[0] = measure(Eigen::RowVector3d(1, 0, share_), MatrixXd::Constant(1, 1, 4))(0);
    if (kind == Kind::recount) values[0] = 200 + 200 * random_.uniform();
    pending_ = pending_ && kind != Kind::pair && kind != Kind::gated_pair && kind != Kind::blend;
    events.push_back({kind, values});
  }

  pflow::RandomStream<double> random_;
  Vector3d start_;
  Matrix3d spread_;
  Matrix3d motion_;
  Vector3d control_;
  Matrix3d process_;
  pflow::Matrix<double, 2, 3> rows_;
  Eigen::Matrix2d noise_;
  double share_;
  bool pending_ = false;
};

/// Returns whether every update had the status that it should.
template <class Filter>
bool play(const Scenario& scenario, Filter& filter) {
  using Kind = Event::Kind;
  bool right = true;
  for (const auto& [kind, values] : scenario.events) {
    if (kind == Kind::predict) filter.predict(values[0]);
    if (kind == Kind::pair) right &= filter.update(pflow::nan_as_missing(values)).ok();
    if (kind == Kind::blend) right &= filter.update(scenario.blend(), values[0]).ok();
    if (kind == Kind::recount) filter.set_particle_count(static_cast<Index>(values[0]));
    if (kind == Kind::gated_pair || kind == Kind::outlier) {
      right &= filter.update(values, pflow::Gate{1 - 1e-12}).ok() == (kind == Kind::gated_pair);
    }
    if (kind == Kind::restore) {
      std::istringstream checkpoint(checks::saved(filter));
      filter.reset(0);
      filter.load(checkpoint);
    }
  }
  return right;
}

/// The likelihood estimate is unbiased, and so are moments that are multiplied by it.
template <class Make>
void compare(Index run, const Make& make) {
  constexpr int runs = 60;
  for (std::uint64_t number = 0; number < 16; ++number) {
    INFO("scenario " << number);
    const Scenario scenario(number, run);
    const Eigen::Array3d variances = scenario.covariance.diagonal();
    Eigen::Array<double, 7, runs> errors;
    bool right = true;
    for (int k = 0; k < runs; ++k) {
      pflow::GuidedOptions options;
      options.particles = 300;
      options.seed = number * runs + k;
      auto filter = make(scenario.model(), options);
      right &= play(scenario, filter);
      const double ratio = std::exp(filter.log_likelihood() - scenario.log_likelihood);
      const Eigen::Array3d miss = filter.mean() - scenario.mean;
      errors.col(k) << ratio - 1, ratio * miss / variances.sqrt(),
          ratio * ((filter.covariance().diagonal().array() + miss.square()) / variances - 1);
    }
    CHECK(right);
    const Eigen::Array<double, 7, 1> error = (errors.square().rowwise().mean() / runs).sqrt();
    CHECK(error.maxCoeff() < 0.1);
    near((errors.rowwise().mean() / (error + 1e-10)).matrix(), Eigen::VectorXd::Zero(7), 4.5);
  }
}

}  // namespace

TEST_CASE("Weighted filters agree with the Kalman filter on random models and events") {
  using Options = pflow::GuidedOptions;
  SECTION("Bootstrap") {
    compare(5, [](const auto& model, const Options& o) { return pflow::Bootstrap{model, o}; });
  }
  SECTION("Auxiliary") {
    compare(5, [](const auto& model, const Options& o) {
      return pflow::Auxiliary{model, o, pflow::AtPrediction{0.5}};
    });
  }
  SECTION("Guided") {
    const int variant = GENERATE(0, 1, 2);
    compare(5, [&](const auto& model, Options o) {
      o.pending_limit = 2;
      o.defer_unread_noise = variant != 1;
      o.moves = variant == 2 ? 1 : 0;
      return pflow::Guided{model, o};
    });
  }
  SECTION("Guided with one linearisation") {
    compare(5, [](const auto& model, Options o) {
      o.pending_limit = 2;
      return pflow::Guided{model, pflow::Edh{}, o};
    });
  }
  SECTION("PfPf") {
    compare(5, [](const auto& model, const Options& o) {
      return pflow::PfPf{model, pflow::Edh{}, o};
    });
    compare(5, [](const auto& model, const Options& o) {
      return pflow::PfPf{model, pflow::Ledh{}, o};
    });
  }
  SECTION("PfApf") {
    compare(5, [](const auto& model, const Options& o) {
      return pflow::PfApf{model, pflow::Ledh{}, o};
    });
  }
  SECTION("Upf") {
    compare(5, [](const auto& model, const Options& o) { return pflow::Upf{model, o}; });
  }
  // Its weights have no variance after several predictions, as the next test shows.
  SECTION("PfPf with the paper's recursion") {
    compare(1, [](const auto& model, const Options& o) {
      return pflow::PfPf{model, pflow::Edh{}, o, pflow::EkfCovariance{}};
    });
    compare(1, [](const auto& model, const Options& o) {
      return pflow::PfPf{model, pflow::Ledh{}, o, pflow::EkfCovariance{}};
    });
  }
}

TEST_CASE("The paper's PF-PF has exact weights, but after several predictions a low likelihood") {
  constexpr double process = 0.1;
  constexpr double noise = 0.01;
  constexpr int predictions = 6;
  constexpr double z = 0.8;
  constexpr double variance = 1 + predictions * process;
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1},
                                     pflow::linear_transition(1.0, process),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), noise)};
  // The flow is the cloud's Kalman map, so it leaves a child's noise this share of its variance.
  // The weights have no variance once that is below half of the posterior's, R / (Q + R).
  constexpr double kept = noise / (variance + noise);
  int low = 0;
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    pflow::PfPf filter{model,
                       pflow::Edh{},
                       {8000, seed, 0.0, pflow::Systematic{}, {}, {}},
                       pflow::EkfCovariance{}};
    for (int k = 1; k < predictions; ++k) filter.predict();
    const Eigen::RowVectorXd parents = filter.particles().states();
    const pflow::Report report = filter.step(z);
    const Eigen::RowVectorXd children = filter.particles().states();
    double sum = 0;
    double squares = 0;
    for (Index i = 0; i < 8000; ++i) {
      const double offset = children[i] - (1 - kept) * z - std::sqrt(kept) * parents[i];
      squares += offset * offset / (kept * process) / 8000;
      sum += std::exp(checks::log_normal(children[i] - parents[i], process) +
                      checks::log_normal(z - children[i], noise) -
                      checks::log_normal(offset, kept * process));
    }
    near(squares, 1, 5 * std::sqrt(2.0 / 8000));
    near(report.log_likelihood, std::log(sum / 8000), 1e-6);
    low += report.log_likelihood < checks::log_normal(z, variance + noise) ? 1 : 0;
  }
  CHECK(low > 25);
}
