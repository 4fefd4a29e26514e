/// @file
/// Any shell behind one interface, so that the suite's checks are compiled once for all of them.
#pragma once

#include <cstring>
#include <functional>
#include <memory>
#include <pflow/core/report.hpp>
#include <pflow/cycle/options.hpp>
#include <pflow/kalman/gate.hpp>
#include <sstream>
#include <string>

#include "support/catch.hpp"
#include "support/shell_model.hpp"

namespace suite {

/// Everything that a user can read from a filter.
struct Snapshot {
  Vector mean;
  Matrix covariance;
  double log_likelihood = 0;
  std::vector<double> particles;  ///< Each one's two components, then its log weight.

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
  virtual pflow::Report apply(const Event& event) = 0;
  /// An update that does not declare NaN as missing.
  virtual pflow::Report update_strictly(const Vector& z) = 0;
  virtual pflow::Report update_gated(const Vector& z, const pflow::Gate& gate) = 0;
  virtual pflow::Innovation innovation(const Vector& z) = 0;
  virtual std::string saved() const = 0;
  virtual void load(const std::string& bytes) = 0;
  virtual void reset(std::uint64_t seed) = 0;
  virtual void set_particles(const Eigen::Matrix2Xd& states) = 0;
  /// Leaves out the particles, and so allocates nothing.
  virtual Snapshot estimate() const = 0;
  virtual Snapshot snapshot() const = 0;

  virtual Pointer copied() const = 0;
  virtual Pointer moved() = 0;
  virtual void assign(const Filter& other) = 0;
  virtual void move_assign(Filter& other) = 0;
};

template <class Concrete>
class FilterOf final : public Filter {
 public:
  explicit FilterOf(const Concrete& filter) : filter_(filter) {}
  explicit FilterOf(Concrete&& filter) : filter_(std::move(filter)) {}

  pflow::Report apply(const Event& event) override {
    switch (event.kind) {
      case Event::Kind::update:
        return filter_.update(pflow::nan_as_missing(event.z()));
      case Event::Kind::step:
        return filter_.step(pflow::nan_as_missing(event.z()), event.u, event.dt);
      case Event::Kind::predict:
        filter_.predict(event.u, event.dt);
        break;
      case Event::Kind::recount:
        filter_.set_particle_count(static_cast<Index>(
            std::ceil(event.factor * static_cast<double>(filter_.options().particles))));
    }
    return {};
  }

  pflow::Report update_strictly(const Vector& z) override { return filter_.update(z); }
  pflow::Report update_gated(const Vector& z, const pflow::Gate& gate) override {
    return filter_.update(z, gate);
  }
  pflow::Innovation innovation(const Vector& z) override { return filter_.innovation(z); }

  std::string saved() const override {
    std::ostringstream stream;
    filter_.save(stream);
    return stream.str();
  }

  void load(const std::string& bytes) override {
    std::istringstream stream(bytes);
    filter_.load(stream);
  }

  void reset(std::uint64_t seed) override { filter_.reset(seed); }
  void set_particles(const Eigen::Matrix2Xd& states) override { filter_.set_particles(states); }

  Snapshot estimate() const override {
    return {filter_.mean(), filter_.covariance(), filter_.log_likelihood(), {}};
  }

  Snapshot snapshot() const override {
    Snapshot result = estimate();
    result.particles = flattened(filter_.particles());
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

/// Makes filters of one kind. Any `make(model, options)` that returns a filter converts to it.
class Shell {
 public:
  template <class Make,
            class Concrete = std::invoke_result_t<const Make&, const Model&, const pflow::Options&>>
  Shell(Make make)
      : make_([make](const Model& model, const pflow::Options& options) {
          return Filter::Pointer(new FilterOf<Concrete>(make(model, options)));
        }),
        is_weighted_(Concrete::is_weighted) {}

  bool is_weighted() const { return is_weighted_; }

  Filter::Pointer make(const Parameters& parameters, const pflow::Options& options) const {
    return make_(make_model(parameters), options);
  }

  Filter::Pointer make(const Parameters& parameters, Index particles,
                       std::uint64_t seed = 1) const {
    pflow::Options options;
    options.particles = particles;
    options.seed = seed;
    // Often enough for short scripts to take both paths.
    options.resample_below = 0.75;
    return make(parameters, options);
  }

 private:
  std::function<Filter::Pointer(const Model&, const pflow::Options&)> make_;
  bool is_weighted_;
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

/// Catch's macros compile slowly, so the suite has them in few places.
inline void expect(bool holds, const std::string& claim) {
  INFO(claim);
  CHECK(holds);
}

inline void expect_near(double value, double expected, double tolerance, const std::string& what) {
  INFO(what);
  CHECK_THAT(value, WithinAbs(expected, tolerance));
}

inline void expect_same(const Filter& a, const Filter& b, const std::string& claim) {
  expect(a.snapshot().same_bits(b.snapshot()), claim);
}

inline void run(Filter& filter, const Script& script) {
  for (const Event& event : script) {
    const pflow::Report report = filter.apply(event);
    if (!report.ok()) expect(false, report.message());
  }
}

/// Whether `work()` throws an `Exception`.
template <class Exception>
bool throws(const std::function<void()>& work) {
  try {
    work();
  } catch (const Exception&) {
    return true;
  }
  return false;
}

}  // namespace suite
