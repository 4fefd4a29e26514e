/// @file
/// Every filter behind one interface, so that the scoring is compiled once.
#pragma once

#include <memory>
#include <pflow/cycle/options.hpp>

#include "models.hpp"

namespace reference {

/// A posterior as weighted terms, one in each column. A point has deviations of 0.
struct Terms {
  VectorXd weights;
  MatrixXd means;
  MatrixXd deviations;
};

class AnyFilter {
 public:
  virtual ~AnyFilter() = default;
  /// The predictions before update `k`, and then that update.
  virtual pflow::Report step(const VectorXd& z, int k) = 0;
  virtual VectorXd mean() const = 0;
  virtual MatrixXd covariance() const = 0;
  virtual Terms terms() const = 0;
};

template <class Filter>
using ParticlesOf = decltype(std::declval<Filter>().particles());
template <class Filter>
using ComponentsOf = decltype(std::declval<Filter>().components());

template <class Filter>
class Erased final : public AnyFilter {
 public:
  Erased(Filter filter, const Case& c)
      : filter_(std::move(filter)), predictions_(c.predictions_per_update) {}

  pflow::Report step(const VectorXd& z, int k) override {
    if constexpr (std::is_same_v<typename Filter::Model, RadarModel>) {
      return filter_.step(Eigen::Vector2d(z), 1.0);
    } else {
      for (int i = 1; i <= predictions_; ++i) filter_.predict((k - 1) * predictions_ + i);
      return filter_.update(pflow::Reading{z, k});
    }
  }

  VectorXd mean() const override { return filter_.mean(); }
  MatrixXd covariance() const override { return filter_.covariance(); }

  Terms terms() const override {
    if constexpr (pflow::detail::detected<ParticlesOf, const Filter&>) {
      const auto& particles = filter_.particles();
      Terms found = blank(particles.size());
      found.means = particles.states();
      for (Eigen::Index i = 0; i < particles.size(); ++i) found.weights[i] = particles.weight(i);
      return found;
    } else if constexpr (pflow::detail::detected<ComponentsOf, const Filter&>) {
      Terms found = blank(static_cast<Eigen::Index>(filter_.components().size()));
      Eigen::Index i = 0;
      for (const auto& component : filter_.components()) {
        found.weights[i] = component.weight;
        found.means.col(i) = component.mean;
        found.deviations.col(i++) = component.covariance.diagonal().cwiseSqrt();
      }
      return found;
    } else {
      return {VectorXd::Ones(1), mean(), covariance().diagonal().cwiseSqrt()};
    }
  }

 private:
  Terms blank(Eigen::Index count) const {
    const MatrixXd zeros = MatrixXd::Zero(filter_.model().states(), count);
    return {VectorXd(count), zeros, zeros};
  }

  Filter filter_;
  int predictions_;
};

/// Makes a filter for a case. The options are the defaults, but for the seed.
using Maker = std::function<std::unique_ptr<AnyFilter>(const Case&, const pflow::Options&)>;

template <class Filter>
std::unique_ptr<AnyFilter> erased(Filter filter, const Case& c) {
  return std::make_unique<Erased<Filter>>(std::move(filter), c);
}

// `make(model, options)` returns a filter. Each of these compiles it for one model type.
template <class Make>
Maker on_radars(Make make) {
  return [make](const Case& c, const pflow::Options& options) {
    return erased(make(radar_model(c), options), c);
  };
}

template <class Make>
Maker on_general_models(Make make) {
  return [make](const Case& c, const pflow::Options& options) {
    return erased(make(general_model(c), options), c);
  };
}

}  // namespace reference
