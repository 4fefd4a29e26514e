/// @file
/// The suite's exact checks: what must leave a filter as it was, and what must give the same bits.
#pragma once

#include <pflow/core/detail/archive.hpp>
#include <pflow/testing/detail/any_filter.hpp>
#include <random>
#include <thread>

namespace pflow::detail::suite {

/// No multiple of any lane width.
inline constexpr Index odd_count = 37;

inline Parameters nonlinear(const Settings& settings, Sabotage* sabotage = nullptr) {
  Parameters parameters = settings.model;
  parameters.bend = 0.3;
  parameters.sabotage = sabotage;
  return parameters;
}

/// They leave a filter new, just updated, with one prediction pending and with several.
inline std::vector<Script> beginnings() {
  const Event first = step(1.9, 1.2, 0.5, 1);
  return {{},
          {first},
          {first, predict(-1, 0.8)},
          {first, predict(-1, 0.8), predict(0.3, 0.5), predict(1, 0.6)}};
}

inline Script ending() {
  return {update(0.4, 0.9), step(-0.6, missing, -1, 1), predict(0, 0.5), step(1.5, 0.3, 1, 0.7)};
}

/// Runs `meddle` on one of two equal filters, which must then stay equal, to the bit.
inline void expect_harmless(const Shell& shell, const Parameters& parameters,
                            const std::string& name,
                            const std::function<void(Filter::Pointer&)>& meddle) {
  int number = 0;
  for (const Script& beginning : beginnings()) {
    const std::string where = name + ", after beginning " + std::to_string(number++);
    Filter::Pointer filter = shell.make(parameters, odd_count);
    const Filter::Pointer twin = shell.make(parameters, odd_count);
    run(*filter, beginning);
    run(*twin, beginning);
    meddle(filter);
    // Reading a copy leaves the twin unread.
    expect_same(*filter, *twin->copied(), where + ": the filter is the same");
    run(*filter, ending());
    run(*twin, ending());
    expect_same(*filter, *twin, where + ": later results are the same");
  }
}

/// The summaries are finite, and are those of the particles.
inline void expect_sound(const Snapshot& found, const std::string& name) {
  double total = 0;
  double mean = 0;
  double variance = found.within;
  for (std::size_t i = 0; i < found.particles.size(); i += 3) {
    const double weight = std::exp(found.particles[i + 2]);
    total += weight;
    mean += weight * found.particles[i + 1];
    variance += weight * std::pow(found.particles[i] - found.mean[0], 2);
  }
  expect_near(total, 1, 1e-9, name + ": the sum of the weights");
  expect_near(found.mean[1], mean, std::max(1e-9, 1e-13 * std::abs(mean)), name + ": the mean");
  expect_near(found.covariance(0, 0), variance, std::max(1e-9, 1e-13 * variance),
              name + ": the variance");
  const Matrix& p = found.covariance;
  expect(p(0, 1) == p(1, 0) && p(0, 1) * p(0, 1) <= p(0, 0) * p(1, 1) + 1e-12,
         name + ": the covariance is symmetric and semidefinite");
  expect(std::isfinite(found.log_likelihood), name + ": the log-likelihood is finite");
}

/// Bad or empty input, and reading, change nothing.
inline void check_refusals(const Shell& shell, const Settings& settings = {}) {
  const Parameters parameters = nonlinear(settings);
  const double infinity = std::numeric_limits<double>::infinity();
  expect_harmless(shell, parameters, "bad input", [&](Filter::Pointer& filter) {
    expect(throws<InvalidArgument>([&] {
             filter->update_strictly({missing, 1});
           }),
           "an undeclared NaN is refused");
    Script bad{update(infinity, 0), step(0, -infinity, 0, 1), predict(missing, 1)};
    if (shell.has_particles()) bad.push_back(recount(0));
    if (shell.form() == Form::general)
      bad.insert(bad.end(), {predict(0, -0.1), step(0, 0, 0, -0.1)});
    for (const Event& event : bad) {
      expect(throws<InvalidArgument>([&] { filter->apply(event); }), "bad input is refused");
    }
  });
  expect_harmless(shell, parameters, "a wholly missing measurement", [](Filter::Pointer& filter) {
    const Report report = filter->apply(update(missing, missing));
    expect(report.ok() && report.log_likelihood == 0, "nothing measured has a likelihood of 1");
  });
  expect_harmless(shell, parameters, "reading the estimate",
                  [](Filter::Pointer& filter) { expect_sound(filter->snapshot(), "a reading"); });
}

/// An exception at the model's first, last or any other call changes nothing.
inline void check_exceptions(const Shell& shell, const Settings& settings = {}) {
  Sabotage sabotage;
  for (const Event& event : {update(0.5, 0.5), predict(1, 1), step(0.5, 0.5, 1, 1)}) {
    const std::string name = "an exception in event kind " + std::to_string(int(event.kind));
    expect_harmless(shell, nonlinear(settings, &sabotage), name, [&](Filter::Pointer& filter) {
      sabotage.calls = 0;
      filter->copied()->apply(event);
      const long calls = sabotage.calls;
      for (long part = 0; part <= 6 && calls > 0; ++part) {
        sabotage.calls = 0;
        sabotage.throw_at = (calls - 1) * part / 6;
        expect(throws<ModelFailure>([&] { filter->apply(event); }), name + " reaches the caller");
      }
      sabotage.throw_at = -1;
    });
  }
}

/// A Gaussian filter predicts at once, so it is `predict` that meets NaN from the transition.
inline void check_failed_prediction(const Shell& shell, const Parameters& parameters,
                                    Sabotage& sabotage) {
  expect_harmless(shell, parameters, "NaN from the transition", [&](Filter::Pointer& filter) {
    sabotage.added_to_state = missing;
    expect(throws<InvalidArgument>([&] { filter->apply(predict(0, 1)); }),
           "a prediction that is NaN is refused");
    sabotage.added_to_state = 0;
  });
}

/// NaN from the model and an impossible measurement are reported, and change nothing.
inline void check_failed_updates(const Shell& shell, const Settings& settings = {}) {
  Sabotage sabotage;
  const Parameters parameters = nonlinear(settings, &sabotage);
  expect_harmless(shell, parameters, "a failed update", [&](Filter::Pointer& filter) {
    // With no weights to spoil, a filter may carry on and count the flows that stood still.
    const Filter::Pointer spare = filter->copied();
    Filter& victim = shell.is_weighted() ? *filter : *spare;
    sabotage.added_to_measurement = missing;
    const Report invalid = victim.apply(update(0.5, 0.5));
    sabotage.added_to_measurement = 0;
    const Report impossible = victim.apply(update(1e200, 0));
    if (shell.is_weighted()) {
      expect(invalid.status == Status::invalid_model && invalid.particle >= 0,
             "NaN from the model names a particle: " + invalid.message());
      expect(impossible.status == Status::impossible && impossible.log_likelihood < -1e308,
             "a likelihood of zero is reported: " + impossible.message());
    } else {
      expect(!invalid.ok() || invalid.unflowed > 0, "NaN from the model is reported");
      expect(!impossible.ok() || impossible.unflowed > 0, "a likelihood of zero is reported");
      expect_sound(victim.snapshot(), "after NaN from the model");
    }
  });

  if (shell.form() == Form::linear) return;  // A matrix cannot be made to fail.
  if (!shell.has_particles()) return check_failed_prediction(shell, parameters, sabotage);
  const Filter::Pointer filter = shell.make(parameters, odd_count);
  run(*filter, {step(1, 1, 0, 1), predict(0, 1)});
  const Filter::Pointer twin = filter->copied();
  sabotage.added_to_state = missing;
  const Report report = filter->apply(update(0.5, 0.5));
  sabotage.added_to_state = 0;
  expect(report.status == Status::invalid_model && report.step == 2,
         "NaN from the transition names the step: " + report.message());
  run(*filter, ending());
  run(*twin, ending());
  expect_same(*filter, *twin, "NaN from the transition changes nothing");
}

/// Each input acts on its own step, and a step of no time moves nothing.
inline void check_inputs(const Shell& shell, const Settings& settings = {}) {
  Parameters noiseless = nonlinear(settings);
  noiseless.prior_mean.setZero();
  noiseless.prior_covariance.setZero();
  noiseless.process_noise.setZero();
  const Filter::Pointer sure = shell.make(noiseless, odd_count);
  const std::pair<Event, double> course[] = {{update(1, 1), 0},           {step(0, 0, 1, 1), 1},
                                             {predict(10, 1), 11},        {update(missing, 4), 11},
                                             {predict(-200, 0.5), -89},   {predict(80, 1), -9},
                                             {step(missing, 1, 4, 2), -1}};
  for (const auto& [event, place] : course) {
    run(*sure, {event});
    expect_near(sure->estimate().mean[0], place, 1e-9, "the place after known inputs");
  }

  if (shell.form() == Form::linear) return;
  const Filter::Pointer filter = shell.make(nonlinear(settings), odd_count);
  run(*filter, {step(1, 0.5, 0, 1)});
  const Snapshot before = filter->estimate();
  run(*filter, {predict(5, 0)});
  const Snapshot after = filter->estimate();
  expect_near(after.mean[0], before.mean[0], 1e-12, "the mean after a step of no time");
  expect_near(after.covariance(0, 0), before.covariance(0, 0), 1e-12, "the variance after it");
}

/// A copy, a move and an assignment continue as the original does, and `reset` starts afresh.
inline void check_copies(const Shell& shell, const Settings& settings = {}) {
  const Parameters parameters = nonlinear(settings);
  const auto stranger = [&] {
    Filter::Pointer other = shell.make(settings.model, 90, 7);
    run(*other, {step(1, 1, 0, 1), predict(0, 1)});
    other->estimate();
    return other;
  };
  expect_harmless(shell, parameters, "copying and moving", [&](Filter::Pointer& filter) {
    filter = filter->copied();
    filter = filter->moved();
    const Filter::Pointer assigned = stranger();
    assigned->assign(*filter);
    filter = stranger();
    filter->move_assign(*assigned);
  });

  const Filter::Pointer used = shell.make(parameters, odd_count, 3);
  const Filter::Pointer fresh = shell.make(parameters, odd_count, 4);
  expect(!shell.has_particles() || !used->snapshot().same_bits(fresh->snapshot()), "seeds differ");
  run(*used, beginnings().back());
  used->reset(4);
  for (const Event& event : ending()) {
    run(*used, {event});
    run(*fresh, {event});
  }
  expect_same(*used, *fresh, "a filter that was reset equals a new one");
}

/// A restored filter continues as the saved one does, and a damaged checkpoint changes nothing.
inline void check_checkpoints(const Shell& shell, const Settings& settings = {}) {
  const Parameters parameters = nonlinear(settings);
  expect_harmless(shell, parameters, "saving and loading", [&](Filter::Pointer& filter) {
    const std::string bytes = filter->saved();
    filter = shell.make(parameters, 90, 7);
    run(*filter, {step(1, 1, 0, 1), predict(0, 1)});
    filter->load(bytes);
  });
  expect_harmless(shell, parameters, "a damaged checkpoint", [&](Filter::Pointer& filter) {
    const std::string bytes = shell.make(parameters, 5, 7)->saved();
    std::string flipped = bytes;
    flipped[bytes.size() / 2] ^= 1;
    for (const std::string& damaged : {flipped, bytes.substr(0, bytes.size() - 1), std::string()}) {
      expect(throws<CheckpointError>([&] { filter->load(damaged); }), "damage is refused");
    }
  });
}

/// `set_estimate` gives the filter those moments, and `draw` draws from them.
inline void check_estimates(const Shell& shell, const Settings& settings = {}) {
  constexpr Index count = 2000;
  const Filter::Pointer filter = shell.make(nonlinear(settings), count);
  run(*filter, beginnings().back());
  filter->set_estimate({30, -2}, Matrix{{4, 1}, {1, 1}});
  const Snapshot found = filter->estimate();
  const double error = shell.has_particles() ? 5 / std::sqrt(count) : 1e-12;
  expect_near(found.mean[0], 30, 2 * error, "the mean that was set");
  expect_near(found.covariance(0, 0), 4, 4 * std::sqrt(2.0) * error, "the variance that was set");
  const Eigen::ArrayXd offsets = filter->draw(count).row(0).array() - found.mean[0];
  expect_near(offsets.mean(), 0, 10 / std::sqrt(count), "the mean of the draws");
  expect_near(offsets.square().mean(), found.covariance(0, 0), 20 * std::sqrt(2.0 / count),
              "the variance of the draws");
}

/// An update can be seen before it is made, and a gate turns an outlier away.
inline void check_gates(const Shell& shell, const Settings& settings = {}) {
  expect_harmless(shell, nonlinear(settings), "looking and rejecting", [](Filter::Pointer& filter) {
    const Innovation seen = filter->innovation({0.7, 0.2});
    const Report made = filter->copied()->update_gated({0.7, 0.2}, Gate{0.9999});
    expect(made.ok() && seen.degrees_of_freedom == 2, "a sound measurement passes the gate");
    expect_near(seen.log_likelihood, made.log_likelihood, 0, "the likelihood that was foreseen");
    expect(filter->update_gated({0, 60}, Gate{0.9999}).status == Status::rejected,
           "an outlier is rejected");
  });
}

/// Two threads that take the tasks backwards give the bits of one.
inline void check_threads(const Shell& shell, const Settings& settings = {}) {
  Options options;
  options.particles = settings.threaded_particles;
  options.resample_below = 0.75;
  const Filter::Pointer serial = shell.make(nonlinear(settings), options);
  int loops = 0;
  options.executor = [&loops](Index count, Task task) {
    ++loops;
    std::atomic<Index> left{count};
    const auto work = [&] {
      for (Index i = --left; i >= 0; i = --left) task(i);
    };
    std::thread second(work);
    work();
    second.join();
  };
  const Filter::Pointer threaded = shell.make(nonlinear(settings), options);
  const Script script{step(1.9, 1.2, 0.5, 1), predict(0, 0.5), step(0.3, 0.3, 0, 1)};
  run(*serial, script);
  run(*threaded, script);
  expect(loops > 0 || !shell.has_particles(), "the executor is used");
  expect_same(*serial, *threaded, "threads change no bit");
}

/// Counts of one and around the lane widths work, and the count can change.
inline void check_particle_counts(const Shell& shell, const Settings& settings = {}) {
  if (!shell.has_particles()) return;
  for (const Index count : {1, 2, 7, 17}) {
    const std::string name = std::to_string(count) + " particles";
    const Filter::Pointer filter = shell.make(nonlinear(settings), count);
    run(*filter, ending());
    const Snapshot found = filter->snapshot();
    expect(found.size() == count, name + " stay so many");
    expect_sound(found, name);
    run(*filter, {recount(5), step(0.5, 0.5, 0, 1)});
    expect(filter->snapshot().size() == 5 * count, name + " become five times as many");
    run(*filter, {recount(1e-9), update(0.5, 0.5), predict(0, 1), step(0.5, 0.5, 0, 1)});
    expect(filter->snapshot().size() == 1, name + " become one");
    expect_sound(filter->snapshot(), name + ", cut to one");
  }
}

/// On random events every report and summary is sound, and meddling in between changes nothing.
inline void check_random_sequences(const Shell& shell, const Settings& settings = {}) {
  for (int seed = 0; seed < settings.sequences; ++seed) {
    const std::string name = "sequence " + std::to_string(seed);
    std::mt19937 random(static_cast<unsigned>(seed));
    const auto uniform = [&] { return static_cast<double>(random()) / 4294967296.0; };
    const auto entry = [&] { return uniform() < 0.2 ? missing : 6 * uniform() - 3; };
    const auto count = static_cast<Index>(1 + 40 * uniform());
    const Filter::Pointer plain = shell.make(nonlinear(settings), count, random());
    Filter::Pointer meddled = plain->copied();
    double log_likelihood = 0;
    std::uint64_t steps = 0;
    for (int k = 0; k < 30; ++k) {
      const double dt = uniform() < 0.15 ? 0 : 2 * uniform() * uniform();
      Event event{static_cast<Event::Kind>(random() % 7 % 4),
                  entry(),
                  entry(),
                  2 * uniform() - 1,
                  dt,
                  0.5 + uniform()};
      if (uniform() < 0.05) event.z1 = 40;
      const Report report = plain->apply(event);
      expect(report.ok(), name + ": " + report.message());
      log_likelihood += report.log_likelihood;
      steps += event.predicts() ? 1 : 0;
      if (event.kind == Event::Kind::update || event.kind == Event::Kind::step) {
        expect(report.step == steps, name + ": the report counts the predictions");
        expect(!shell.has_particles() || (report.ess > 0.999 && report.ancestor_ess > 0.999),
               name + ": the ESS is at least 1");
      }

      if (event.kind == Event::Kind::step) {
        meddled->apply(predict(event.u, event.dt));
        event.kind = Event::Kind::update;
      }
      if (uniform() < 0.3) expect_sound(meddled->snapshot(), name);
      if (uniform() < 0.3) meddled = meddled->copied();
      if (uniform() < 0.3) meddled->apply(update(missing, missing));
      meddled->apply(event);
    }
    expect_near(plain->estimate().log_likelihood, log_likelihood, 1e-9,
                name + ": the reports' log-likelihoods add up");
    expect_same(*plain, *meddled, name + ": meddling changes nothing");
  }
}

}  // namespace pflow::detail::suite
