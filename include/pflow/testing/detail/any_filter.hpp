/// @file
/// Any filter behind one interface, so that the suite's checks are compiled once for all of them.
#pragma once

#include <cstring>
#include <functional>
#include <memory>
#include <pflow/core/report.hpp>
#include <pflow/cycle/options.hpp>
#include <pflow/kalman/gate.hpp>
#include <pflow/posterior/detail/terms.hpp>
#include <pflow/testing/detail/claims.hpp>
#include <pflow/testing/detail/models.hpp>
#include <sstream>
#include <string>

namespace pflow::detail::suite {

/// Everything that a user can read from a filter.
struct Snapshot {
  Vector mean;
  Matrix covariance;
  double log_likelihood = 0;
  /// For each particle or Gaussian, the two components of its mean and then its log weight.
  std::vector<double> particles;
  double within = 0;  ///< The Gaussians' own share of the first component's variance.

  Index size() const { return static_cast<Index>(particles.size() / 3); }

  bool same_bits(const Snapshot& other) const {
    const auto same = [](const double* a, const double* b, std::size_t count) {
      return std::memcmp(a, b, count * sizeof(double)) == 0;
    };
    return size() == other.size() && same(mean.data(), other.mean.data(), 2) &&
           same(covariance.data(), other.covariance.data(), 4) &&
           same(&log_likelihood, &other.log_likelihood, 1) &&
           same(particles.data(), other.particles.data(), particles.size());
  }
};

class Filter {
 public:
  using Pointer = std::unique_ptr<Filter>;

  virtual ~Filter() = default;

  /// Events that take no measurement give a default report.
  virtual Report apply(const Event& event) = 0;
  /// An update that does not declare NaN as missing.
  virtual Report update_strictly(const Vector& z) = 0;
  virtual Report update_gated(const Vector& z, const Gate& gate) = 0;
  virtual Innovation innovation(const Vector& z) = 0;
  virtual std::string saved() const = 0;
  virtual void load(const std::string& bytes) = 0;
  virtual void reset(std::uint64_t seed) = 0;
  virtual void set_particles(const Eigen::Matrix2Xd& states) = 0;
  virtual void set_estimate(const Vector& mean, const Matrix& covariance) = 0;
  virtual Eigen::MatrixXd draw(Index count) const = 0;
  /// Leaves out the particles, and so allocates nothing.
  virtual Snapshot estimate() const = 0;
  virtual Snapshot snapshot() const = 0;

  virtual Pointer copied() const = 0;
  virtual Pointer moved() = 0;
  virtual void assign(const Filter& other) = 0;
  virtual void move_assign(Filter& other) = 0;
};

template <class Concrete>
using TakesSeed = decltype(std::declval<Concrete&>().reset(std::uint64_t{}));

template <class Concrete, Form ModelForm>
class FilterOf final : public Filter {
  static constexpr bool has_particles = !has_components<Concrete>;

 public:
  explicit FilterOf(const Concrete& filter) : filter_(filter) {}
  explicit FilterOf(Concrete&& filter) : filter_(std::move(filter)) {}

  Report apply(const Event& event) override {
    const auto inputs = inputs_of(event);
    switch (event.kind) {
      case Event::Kind::update:
        return filter_.update(nan_as_missing(event.z()));
      case Event::Kind::step:
        return std::apply(
            [&](const auto&... u) { return filter_.step(nan_as_missing(event.z()), u...); },
            inputs);
      case Event::Kind::predict:
        std::apply([&](const auto&... u) { filter_.predict(u...); }, inputs);
        break;
      case Event::Kind::recount:
        if constexpr (has_particles) {
          filter_.set_particle_count(static_cast<Index>(
              std::ceil(event.factor * static_cast<double>(filter_.options().particles))));
        }
    }
    return {};
  }

  Report update_strictly(const Vector& z) override { return filter_.update(z); }
  Report update_gated(const Vector& z, const Gate& gate) override {
    return filter_.update(z, gate);
  }
  Innovation innovation(const Vector& z) override { return filter_.innovation(z); }

  std::string saved() const override {
    std::ostringstream stream;
    filter_.save(stream);
    return stream.str();
  }

  void load(const std::string& bytes) override {
    std::istringstream stream(bytes);
    filter_.load(stream);
  }

  void reset([[maybe_unused]] std::uint64_t seed) override {
    if constexpr (detected<TakesSeed, Concrete>) {
      filter_.reset(seed);
    } else {
      filter_.reset();
    }
  }
  void set_particles([[maybe_unused]] const Eigen::Matrix2Xd& states) override {
    if constexpr (has_particles) filter_.set_particles(states);
  }
  void set_estimate(const Vector& mean, const Matrix& covariance) override {
    filter_.set_estimate(mean, covariance);
  }
  Eigen::MatrixXd draw(Index count) const override { return filter_.draw(count); }

  Snapshot estimate() const override {
    return {
        filter_.mean().template head<2>(), filter_.covariance(), filter_.log_likelihood(), {}, 0};
  }

  Snapshot snapshot() const override {
    Snapshot result = estimate();
    if constexpr (has_particles) {
      result.particles = flattened(filter_.particles());
    } else {
      for (const auto& one : filter_.components()) {
        result.particles.insert(result.particles.end(),
                                {one.mean[0], one.mean[1], std::log(one.weight)});
        result.within += one.weight * one.covariance(0, 0);
      }
    }
    return result;
  }

  Pointer copied() const override { return Pointer(new FilterOf(filter_)); }
  Pointer moved() override { return Pointer(new FilterOf(std::move(filter_))); }
  void assign(const Filter& other) override {
    filter_ = static_cast<const FilterOf&>(other).filter_;
  }
  void move_assign(Filter& other) override {
    filter_ = std::move(static_cast<FilterOf&>(other).filter_);
  }

 private:
  static auto inputs_of(const Event& event) {
    if constexpr (ModelForm == Form::linear) {
      return std::tuple{vector(event.dt * event.u)};
    } else {
      return std::tuple{event.u, event.dt};
    }
  }

  template <class Particles>
  static std::vector<double> flattened(const Particles& particles) {
    std::vector<double> values;
    for (Index i = 0; i < particles.size(); ++i) {
      values.insert(values.end(),
                    {particles.state(i)[0], particles.state(i)[1], particles.log_weight(i)});
    }
    return values;
  }

  Concrete filter_;
};

/// Makes filters of one kind, by `make(model, options)`.
class Shell {
 public:
  /// On the general model.
  template <class Make, class = std::invoke_result_t<const Make&, const Model&, const Options&>>
  Shell(const Make& make) : Shell(on<Form::general>(make)) {}

  template <Form ModelForm, class Make>
  static Shell on(const Make& make) {
    using Given = std::conditional_t<ModelForm == Form::general, Model, LinearModel>;
    using Concrete = std::invoke_result_t<const Make&, const Given&, const Options&>;
    const auto erased = [make](const Parameters& parameters, Options options) {
      if (has_components<Concrete>) options.resample_below.reset();
      using Held = FilterOf<Concrete, ModelForm>;
      if constexpr (ModelForm == Form::general) {
        return Filter::Pointer(new Held(make(make_model(parameters), options)));
      } else {
        return Filter::Pointer(new Held(make(make_linear_model(parameters), options)));
      }
    };
    return {erased, ModelForm, Concrete::is_weighted, !has_components<Concrete>};
  }

  Form form() const { return form_; }
  bool is_weighted() const { return is_weighted_; }
  /// False of a Gaussian filter.
  bool has_particles() const { return has_particles_; }

  Filter::Pointer make(const Parameters& parameters, const Options& options) const {
    return make_(parameters, options);
  }

  Filter::Pointer make(const Parameters& parameters, Index particles,
                       std::uint64_t seed = 1) const {
    Options options;
    options.particles = particles;
    options.seed = seed;
    // Often enough for short scripts to take both paths.
    options.resample_below = 0.75;
    return make(parameters, options);
  }

 private:
  using Maker = std::function<Filter::Pointer(const Parameters&, const Options&)>;

  Shell(Maker make, Form form, bool weighted, bool particles)
      : make_(std::move(make)), form_(form), is_weighted_(weighted), has_particles_(particles) {}

  Maker make_;
  Form form_;
  bool is_weighted_;
  bool has_particles_;
};

/// How hard the suite works, and how close a filter must come.
struct Settings {
  /// For each comparison with an exact posterior.
  Index particles = 500;
  int runs = 32;
  /// For the test that the likelihood is unbiased.
  Index few_particles = 8;
  int many_runs = 1000;
  /// For the test on threads. Light loops are split only above 2048.
  Index threaded_particles = 2100;
  /// For the property test.
  int sequences = 6;

  /// The bias allowed beyond sampling error, in the posterior's deviations and as a share of the
  /// likelihood. Only filters that are documented as approximate may have any.
  double slack = 0;
  /// The largest standard error, in the same units, at which a comparison still shows something.
  double resolution = 0.05;

  /// False for a filter that joins the components of different particles.
  bool keeps_correlations = true;

  Parameters model;
};

inline void expect_same(const Filter& a, const Filter& b, const std::string& claim) {
  expect(a.snapshot().same_bits(b.snapshot()), claim);
}

inline void run(Filter& filter, const Script& script) {
  for (const Event& event : script) {
    const Report report = filter.apply(event);
    if (!report.ok()) expect(false, report.message());
  }
}

}  // namespace pflow::detail::suite
