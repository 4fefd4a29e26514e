///
/// Every threshold of the Gaussian sum, with its unit, its reason and the test that needs it.
///
/// "sd" is a component's own standard deviation. A bend is the variance of a linearisation's error,
/// in units of the noise's. A share is one of the posterior's probability. The tests are named by
/// their tags, as in `gaussian_sum_tests [flat]`, and those of the form `zoo: x` are rows of
/// tests/reference.
#pragma once

#include <pflow/core/types.hpp>

namespace pflow::detail::sum::rule {

// Measuring a bend.

/// In sd. At sqrt(3), two points give a quartic's mean exactly.
inline constexpr double probe_distance = 1.7320508075688772;
/// A bend: 0.7 of the noise's deviation. With less, components get too narrow to cover a ring.
inline constexpr double bend_limit = 0.49;
/// The bend of a piece that holds all of the posterior, since the errors of like readings add up.
/// Along one line splits are cheap, so it is lower.
inline constexpr double fine_bend_limit = 0.1;
inline constexpr double bend_limit_on_a_line = 0.01;
/// A bend of four deviations, beyond which a Kalman step says little of a posterior's shape.
inline constexpr double gross_bend = 16;
/// A bend too slight to make a second peak.
inline constexpr double straight_row = 0.05;
/// A squared slope, in bends. A parabola that is so steep does not turn within 4 sd.
inline constexpr double monotone_slope = 32;
/// In sd: the step away from a mean at which the function has no slope.
inline constexpr double nudge = 0.01;
/// Degrees of freedom of the Student-t that ranks bent pieces, whose innovations have long tails.
inline constexpr double promise_degrees = 8;

// Checking a linearisation.

/// The share that may lie where nothing has been checked.
inline constexpr double checked_share = 0.005;
/// In sd. Nearer points would only repeat the probes, at twice the cost.
inline constexpr double least_check_distance = 2.2;
/// In sd. A posterior further out is found by a climb.
inline constexpr double most_check_distance = 7;
/// Pairs of points: few as a rule, and many from a reach of `dense_check_distance` sd on, where the
/// measurement is unexplained.
inline constexpr double check_pairs = 4;
inline constexpr double surprise_check_pairs = 32;
inline constexpr double dense_check_distance = 5;
/// The squared error, in noise variances, that fails a point, or the updated mean. It grows by a
/// part of the squared residual.
inline constexpr double check_tolerance = 4;
inline constexpr double mean_check_tolerance = 1;
inline constexpr double relative_check_tolerance = 0.25;
/// In sd: the width of a failed piece's children, whose probes then span the gaps between them.
inline constexpr double check_narrowing = 0.42;

// Finding peaks.

/// In sd, along each axis: where climbs start. More than `lone_share` of them must agree, or there
/// may be more peaks than climbs.
inline constexpr double start_distance = 2.5;
inline constexpr double lone_share = 0.5;
/// Random starts in a batch, and in all, where splits cannot serve. A prior whose variances are
/// `wide_prior` times the process noise gets batches of the second, up to the third.
inline constexpr double starts = 8;
inline constexpr double wide_starts = 64;
inline constexpr Index most_starts = 256;
inline constexpr double wide_prior = 16;
/// In deviations of a chi-squared number. A peak that fits worse calls for more starts.
inline constexpr double plausible_deviations = 3;
/// In nats below the best peak. Lighter ones are not worth a Kalman step.
inline constexpr double peak_depth = 15;
/// In squared sd. Climbs that end nearer have found one peak, which must not count twice.
inline constexpr double same_peak = 4;
/// Readings, and components read. More are not taken in turn, whose cost is their product.
inline constexpr Index most_rows_in_turn = 24;

// Splitting.

/// Children multiply, so a split goes along this many directions at most.
inline constexpr int most_directions = 4;
/// Rounds in a step. Across a jump in a function no child is ever straight. `zoo: quantiser`
inline constexpr int most_rounds = 12;
/// The share below which a piece is dropped, and takes no room.
inline constexpr double least_share = 1e-6;
/// In sd: a row of 2 k + 1 children ends at `row_start` + k `row_growth`, and at `row_end` at most.
/// So a short row narrows well, and a long one has the parent's tails.
inline constexpr double row_start = 2;
inline constexpr double row_growth = 0.35;
inline constexpr double row_end = 4;
/// In sd: the reach of a row on a line, where children are cheap, for a later surprise.
inline constexpr double row_reach = 5;
/// In sd. A posterior that may lie further out has rows reach as far again beyond it, up to
/// `most_row_reach`.
inline constexpr double surprise = 3;
inline constexpr double most_row_reach = 12;
/// Children to either side. A narrower one's covariance would be mostly rounding error.
inline constexpr int most_steps = 100;
inline constexpr int most_steps_in_float = 20;
/// A term of a likelihood with less than this part of the best one's weight gets less room.
inline constexpr double rival_share = 0.1;

// At the ceiling.

/// Parts of the ceiling. With more pieces than the first, lattices have no room. A mixture that
/// has been far too full stays wide until it has fewer than the second.
inline constexpr double full_share = 0.5;
inline constexpr double roomy_share = 0.25;
/// Components. With fewer, random children would stand for their parent very badly.
inline constexpr double least_ceiling_for_draws = 64;
/// The share of grossly bent pieces above which draws would lose most peaks.
inline constexpr double most_gross_share_for_draws = 0.5;
/// The share of bent pieces below which draws would lose more light peaks than they are worth.
inline constexpr double least_bent_share = 0.5;
/// In sd: the least and the most width of a random child. Narrower ones would leave holes.
inline constexpr double narrowest_draw = 0.5;
inline constexpr double widest_draw = 0.8;
/// The share in pieces that are known to be poor, above which the filter warns. Half of a sound
/// posterior can be for a step.
inline constexpr double doubtful_share = 0.95;

// Reducing.

/// The share below which a component is dropped.
inline constexpr double least_weight = 1e-8;
/// In squared sd. Components that are nearer make one peak, and merge.
inline constexpr double merge_distance = 1;
/// Components that overlap. More add time, and next to no accuracy.
inline constexpr double overlapping = 32;
/// In squared sd. A light component that is further from all others is a peak of its own.
inline constexpr double light_merge_distance = 25;
/// The share for which the model may fail, since a Gaussian's far tail may leave its domain.
inline constexpr double most_failed_share = 0.01;
/// The effective part of a component's points under the chance of a miss. Below it, it splits.
inline constexpr double least_evenness = 0.9;

// Predicting.

/// In sd: the total error at which a component of weight 1 splits.
inline constexpr double motion_error_limit = 0.1;
/// The factor by which children's bends are below that limit, so that they last a while.
inline constexpr double motion_split_factor = 4;
/// In sd: the error that may gather between probes, which are at most `longest_wait` predictions
/// apart.
inline constexpr double error_between_probes = 0.025;
inline constexpr double longest_wait = 100;
/// The same in the thinnest direction, as a bend.
inline constexpr double motion_bend_limit = 0.054;
/// The part of each variance that counts as noise. Motion without any would split for ever.
inline constexpr double thinnest = 1e-4;
/// In sd: where two points are moved exactly, and the error there that forces a probe. A parabola's
/// error there is 6 rates, and `watch_rates` are allowed.
inline constexpr double watch_distance = 3;
inline constexpr double watch_tolerance = 0.02;
inline constexpr double watch_rates = 20;
/// States and noises. With more, probes leave out mixed derivatives, whose number is its square.
inline constexpr Index most_crossed = 32;
/// In radians: the deviation that is too wide for one tangent space, and that of its children.
inline constexpr double widest_angle = 0.4;
inline constexpr double split_angle = 0.3;
/// The share with wide angles that is let be, since light components may never get room to split.
inline constexpr double least_wide_share = 0.01;
/// The ceiling of that split, beyond `overlapping`, for each component that stands apart.
inline constexpr double angle_children = 3;

// Several mixtures.

/// Components. One mixture with no more takes any reading, so that an easy problem pays nothing.
inline constexpr double few_components = 8;
/// The part of a reading's bend that a mixture must have resolved to take it.
inline constexpr double resolved_share = 0.5;
/// The part of the ceiling up to which two rings share one mixture, which is exact.
inline constexpr double product_share = 0.25;
/// Directions, by `spread_of`. A mixture with less is no more than a Gaussian, and is closed.
inline constexpr double least_spread = 0.5;
/// All mixtures together hold at most so many ceilings.
inline constexpr Index ceilings_in_all = 8;
/// In sd, and as a part of a variance. A direction with less change is left out of a message.
inline constexpr double least_news = 1e-4;
/// The factor by which a message may widen a component beyond its mixture.
inline constexpr double most_widening = 2;
/// In nats. No component gains more from a message than this beyond the most that one gains which
/// has `likely_share` of the heaviest's weight.
inline constexpr double most_extra_gain = 1;
inline constexpr double likely_share = 0.01;

// Quadrature, for a likelihood that is not Gaussian.

/// Children that are shared out by weight, so splitting ends once no piece holds a sixteenth.
inline constexpr double quadrature_children = 32;
/// In the posterior's sd, and the prior's: where Laplace's approximation is tested.
inline constexpr double fit_distance = 4;
inline constexpr double prior_fit_distance = 2.5;
/// In nats. A looser test would pick the method by the data, and so bias the evidence.
inline constexpr double fit_tolerance = 1e-3;
/// Points for each component read, of which there count as at least two.
inline constexpr double points_per_component = 16;
/// Effective points. With fewer, a piece's moments are in doubt.
inline constexpr double least_effective_points = 4;
/// In sd. A posterior further from all components is a surprise. A mixture whose `volume_of` is
/// below `gaussian_volume` is better taken for one Gaussian.
inline constexpr double tail_distance = 4;
inline constexpr double gaussian_volume = 3;
/// In nats: how far the density of a Student-t's scale falls at either end of its grid. The step is
/// in its deviations, and grows to keep the count of nodes down.
inline constexpr double scale_depth = 10;
inline constexpr double scale_step = 1.2;
inline constexpr Index most_scales = 100;

// A sampled prior.

/// Draws for each cell that the ceiling allows, and the bounds on their number.
inline constexpr Index draws_per_cell = 16;
inline constexpr Index least_prior_draws = 16'000;
inline constexpr Index most_prior_draws = 1'600'000;
/// The least draws in a cell for each state, of which there count as at least four.
inline constexpr Index cell_draws_per_state = 8;
/// In a cell's sd: the width of the border between its halves, which keeps ripples out.
inline constexpr double cell_blur = 1.6;

}  // namespace pflow::detail::sum::rule
