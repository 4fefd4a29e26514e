/// @file
/// How far a measurement lies from its prediction, on the scale of a chi-squared number.
///
/// The normalised squared innovation is the least value of |s|^2 + the noise's squared distance,
/// over the state's whitened error s. Other laws take the same least value, with the noise's
/// distance put on the chi-squared scale. Their rows will not do: reweighting shrinks a residual as
/// fast as it grows.
#pragma once

#include <pflow/kalman/detail/climb.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/math/detail/tails.hpp>
#include <pflow/model/detail/contradiction.hpp>

namespace pflow::detail {

/// The chance that a chi-squared number exceeds x.
inline double chi_squared_tail(double x, Index degrees) {
  return std::exp(ChiSquared(degrees).log_tail(x));
}

template <class Part>
using HasNoResiduals = std::enable_if_t<!Part::has_residuals>;

/// For a part whose law is unknown: twice the log-density's fall from its peak over the state,
/// which is Wilks's statistic, and what the rows leave unexplained there.
template <class Part, class S, int R>
double deviance_at(const Part& part, const Vector<S, R>& p) {
  const auto height = [&](const Vector<S, R>& at) { return part.log_density(at); };
  if (height(p) <= -infinity<S>) return 0;
  S unexplained = 0;
  const auto peak = climb_trusted(p, height, [&](const Vector<S, R>& at) {
    NormalEquations<S, R> rows(at.size());
    part.linearise(at, rows);
    if constexpr (!detected<HasNoResiduals, Part>) unexplained = rows.misfit();
    const Cholesky<S, R> information(rows.information());
    return NewtonStep<S, R>{information.solve(rows.gradient()), rows.gradient()};
  });
  return 2 * (height(peak) - height(p)) + unexplained;
}

/// Either the noise or the state may account for a large residual. So this tries the posterior's
/// peak next to the prior's mean, and the one next to each term's best fit.
template <class Observation, class S, int R>
double least_distance(const Observation& observation, const Vector<S, R>& centre,
                      const Matrix<S, R>& lower) {
  using Point = Vector<S, R>;
  const WhitenedProblem<Observation, S, R> problem(observation, centre, lower);
  const auto height = [&](const Point& s) { return height_at(problem, s); };
  const auto propose = [&](const Point& s) {
    const LocalModel<S, R> local = problem.linearise(s);
    return NewtonStep<S, R>{subtract(problem.temper(local, S(1)).mean, s),
                            subtract(local.gradient, s)};
  };
  double least = infinity<double>;
  Point best = problem.origin();
  const auto try_point = [&](const Point& s) {
    const Point p = add(centre, times(lower, s));
    double distance = dot(s, s) + misfit_at(observation, p).squared_distance;
    detail::for_each_part(observation, [&](const auto& part, [[maybe_unused]] const auto& read) {
      if constexpr (!has_misfit<decltype(part)>) distance += deviance_at(part, read(p));
    });
    if (is_nan(distance) || distance >= least) return;
    least = distance;
    best = s;
  };
  try_point(climb_trusted(problem.origin(), height, propose));
  for (Index k = 0; k < term_count(observation); ++k) {
    const auto& term = term_of(observation, k);
    const WhitenedProblem<TermOf<Observation>, S, R> alone(term, centre, lower);
    const Point fit = alone.temper(alone.linearise(problem.origin()), S(1e4)).mean;
    if (is_finite(height(fit))) try_point(climb_trusted(fit, height, propose));
  }
  // A heavy-tailed density is more peaked than its distance, so the least lies nearer the prior.
  if (has_misfit<Observation> && dot(best, best) > least / 20) {
    const Point peak = best;
    for (const double share : {0.85, 0.65, 0.35}) try_point(scaled(static_cast<S>(share), peak));
  }
  return least;
}

/// Two deviations above a chi-squared number's mean.
inline double usual_distance(Index degrees) {
  return static_cast<double>(degrees) + 2 * std::sqrt(2 * static_cast<double>(degrees));
}

/// The distance of an update of `prior`, from the `squared_innovation` that it gave. That is the
/// answer for Gaussian noise, and for counts unless it is large. Other laws cost a few more
/// updates.
template <class Model, class Observation>
double calibrated_distance([[maybe_unused]] const Model& model,
                           [[maybe_unused]] const Observation& observation,
                           [[maybe_unused]] const Belief<Model>& prior, double squared_innovation) {
  if constexpr (Observation::is_gaussian) {
    return squared_innovation;
  } else {
    const double usual = usual_distance(observation.count());
    if (Observation::has_covariance && squared_innovation <= usual) return squared_innovation;
    const Frame frame(model, prior, read_of(observation));
    const double least =
        least_distance(observation, as_matrix(frame.read().read(prior.mean)), frame.root().lower());
    return Observation::has_covariance ? std::clamp(least, usual, squared_innovation) : least;
  }
}

/// The same for a check at every update. The distance at the updated mean is a little too large,
/// and stands unless it is unusual. If no part knows its law, only a contradiction can show.
template <class Model, class Observation>
Innovation running_innovation(const Model& model, const Observation& observation,
                              const Belief<Model>& prior, const UpdatedBelief<Model>& updated) {
  if constexpr (!Observation::is_gaussian && !has_misfit<Observation>) {
    if (!can_contradict(observation)) return {0, 0, updated.log_likelihood};
    Innovation test = as_innovation(
        contradiction_at(observation, as_matrix(read_of(observation).read(updated.belief.mean))));
    test.log_likelihood = updated.log_likelihood;
    return test;
  } else {
    if constexpr (!Observation::is_gaussian && !Observation::has_covariance) {
      const Frame frame(model, prior, read_of(observation));
      Innovation rough = misfit_at(observation, as_matrix(frame.read().read(updated.belief.mean)));
      rough.squared_distance += squared_norm(frame.coordinates(updated.belief.mean));
      rough.log_likelihood = updated.log_likelihood;
      if (rough.squared_distance <= usual_distance(rough.degrees_of_freedom)) return rough;
    }
    return {calibrated_distance(model, observation, prior, updated.squared_innovation),
            observation.count(), updated.log_likelihood};
  }
}

/// The innovation under `helper`'s update of `belief`.
template <class Model, class Helper, class Observation, class Prior = Belief<Model>>
Innovation innovation_of(const Model& model, const Helper& helper, const Observation& observation,
                         const Prior& belief) {
  if (!detail::informs(observation)) return {};
  const auto updated = helper.update(model, observation, belief, belief.mean);
  constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
  if (!updated.valid) return {unknown, observation.count(), unknown};
  if (observation.count() == 0) return {0, 0, updated.log_likelihood};
  return {calibrated_distance(model, observation, belief, updated.squared_innovation),
          observation.count(), updated.log_likelihood};
}

}  // namespace pflow::detail
