/// @file
/// The part of a log-density that a linearisation cannot see: where it rules states out, or steps
/// away from a level on which the mean lies.
///
/// After the Kalman update, the Gaussian is multiplied by that part, and replaced by the Gaussian
/// with the product's moments. For a bound on the state that is the truncated normal distribution.
#pragma once

#include <bitset>
#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/model/detail/misfit.hpp>

namespace pflow::detail {

/// With fewer of `reweight`'s points than this share, the moments would be a guess.
inline constexpr double least_evenness = 8.0 / 1024;

/// Whether the log-density is constant around `p`. A peak also has no gradient, and a huge value
/// can also hide its change in rounding, so it takes both tests.
template <class Part, class S, int R>
bool is_level(const Part& part, const Vector<S, R>& p, const Vector<S, R>& beside) {
  if (part.log_density(beside) != part.log_density(p)) return false;
  NormalEquations<S, R> rows(p.size());
  part.linearise(p, rows);
  return squared_norm(rows.gradient()) == 0;
}

/// Completes `updated`, the linearised update of `prior`, and returns whether that changed it. It
/// is left invalid if nearly all of it is ruled out.
template <class Model, class Observation>
bool apply_constraints(const Model& model, const Observation& observation,
                       const Belief<Model>& prior, UpdatedBelief<Model>& updated) {
  using S = typename Model::Scalar;
  using Read = typename Observation::Read;
  using View = Frame<Model, Read, S>;
  using Point = Vector<S, View::size>;
  // Only a part whose law is unknown can be a constraint.
  const auto for_each_density = [&](const auto& visit) {
    std::size_t place = 0;
    detail::for_each_part(observation, [&](const auto& part, [[maybe_unused]] const auto& read) {
      if constexpr (!has_misfit<decltype(part)>) visit(part, read, place++);
    });
  };
  bool has_density = false;
  for_each_density([&](const auto&... /*part*/) { has_density = true; });
  if (!has_density) return false;

  const Read listed = read_of(observation);
  const Point centre = listed.read(prior.mean);
  const bool is_ruled_out = observation.log_density(centre) <= -infinity<S>;
  if (is_ruled_out) updated = {prior, 0, 0, true};
  if (!updated.valid) return false;
  const View frame(model, updated.belief, listed);
  const Index size = centre.size();
  const auto oblique =
      tabulate<Point>(size, [](Index i) { return S(0.01) / std::sqrt(static_cast<S>(i + 2)); });
  const Point beside = add(centre, times(View(model, prior, listed).root().lower(), oblique));
  // Dual numbers are dear, so the first parts are asked only once.
  std::bitset<64> level;
  for_each_density([&](const auto& part, const auto& read, std::size_t place) {
    if (place < level.size())
      level[place] = is_level(part, as_matrix(read(centre)), as_matrix(read(beside)));
  });
  const auto log_factor = [&](const Point& p) -> double {
    if (is_ruled_out) return observation.log_density(p);
    double sum = 0;
    for_each_density([&](const auto& part, const auto& read, std::size_t place) {
      const double there = part.log_density(read(p));
      if (there <= -infinity<double>) {
        sum = there;
      } else if (!is_nan(there) && (place < level.size() ? level[place]
                                                         : is_level(part, as_matrix(read(centre)),
                                                                    as_matrix(read(beside))))) {
        sum += there - part.log_density(read(centre));
      }
    });
    return sum;
  };
  // These probes find any straight bound within three deviations.
  const S reach = 3 * std::sqrt(static_cast<S>(size));
  const Point mean = listed.read(updated.belief.mean);
  bool is_felt = is_ruled_out;
  for (Index k = 0; k < 2 * size && !is_felt; ++k) {
    is_felt = log_factor(add(mean, scaled(k % 2 == 0 ? reach : -reach,
                                          column_of(frame.root().lower(), k / 2)))) != 0;
  }
  if (!is_felt) return false;
  const Reweighting found = reweight<Read, 1024>(model, updated.belief, log_factor, listed);
  updated.log_likelihood += static_cast<S>(found.log_mean);
  updated.valid = is_finite(found.log_mean) && found.evenness >= least_evenness;
  return found.evenness != 1;
}

}  // namespace pflow::detail
