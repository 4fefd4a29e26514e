/// @file
/// Every threshold of the Gaussian sum, with its unit, its reason and the test that needs it.
///
/// "sd" is a component's own standard deviation. A bend is the variance of a linearisation's error,
/// in units of the noise's. A share is one of the posterior's probability. A test is named by its
/// tag, as in `gaussian_sum_tests [flat]`, and `zoo: x` is a row of tests/reference. A benchmark is
/// named where a rule saves time, or shows only over many runs.
#pragma once

#include <pflow/core/types.hpp>

namespace pflow::detail::sum::rule {

// Measuring a bend.

/// In sd. At sqrt(3), two points give a quartic's mean exactly. [reach]
inline constexpr double probe_distance = 1.7320508075688772;
/// A bend: 0.7 of the noise's deviation. With less, components get too narrow to cover a ring.
/// [hard]
inline constexpr double bend_limit = 0.49;
/// The bend of a piece that holds all of the posterior, since the errors of like readings add up.
/// Along one line splits are cheap, so it is lower. `reference_bench: signal_strength` and `zoo:
/// hinge`
inline constexpr double fine_bend_limit = 0.1;
inline constexpr double bend_limit_on_a_line = 0.01;
/// A bend of four deviations, beyond which a Kalman step says little of a posterior's shape.
/// [ceiling] and `tracking_tests [wide prior]`
inline constexpr double gross_bend = 16;
/// A probe that moves an angle by less than this share of half a turn cannot near a peak from the
/// far side. `tracking_tests [wide prior]`
inline constexpr double wrap_rise = 0.25;
/// A bend too slight to make a second peak. `zoo: start_7_sd_off`
inline constexpr double straight_row = 0.05;
/// A squared slope, in bends. A parabola that is so steep does not turn within 4 sd. `zoo:
/// start_7_sd_off`
inline constexpr double monotone_slope = 32;
/// In sd: the step away from a mean at which the function has no slope. [beacon]
inline constexpr double nudge = 0.01;
/// Degrees of freedom of the Student-t that ranks bent pieces, whose innovations have long tails.
/// [promise]
inline constexpr double promise_degrees = 8;

// Checking a linearisation.

/// The share that may lie where nothing has been checked. [hard]
inline constexpr double checked_share = 0.005;
/// In sd. A posterior further out is found by a climb. [flat]
inline constexpr double most_check_distance = 7;
/// Pairs of points: few as a rule, and many from a reach of `dense_check_distance` sd on, where the
/// measurement is unexplained. [window]
inline constexpr double check_pairs = 4;
inline constexpr double surprise_check_pairs = 32;
inline constexpr double dense_check_distance = 5;
/// The squared error, in noise variances, that fails a point. It grows by a part of the squared
/// residual. [flat]
inline constexpr double check_tolerance = 4;
inline constexpr double relative_check_tolerance = 0.25;
/// In sd: the width of a failed piece's children, whose probes then span the gaps between them.
/// `zoo: hinge`
inline constexpr double check_narrowing = 0.42;

// Finding peaks.

/// In sd, along each axis: where climbs start. More than `lone_share` of them must agree, or there
/// may be more peaks than climbs. `zoo: i_and_q`
inline constexpr double start_distance = 2.5;
inline constexpr double lone_share = 0.5;
/// Random starts in a batch, and in all, where splits cannot serve. A prior whose variances are
/// `wide_prior` times the process noise gets batches of the second, up to the third.
/// `gaussian_sum_bench`
inline constexpr double starts = 8;
inline constexpr double wide_starts = 64;
inline constexpr Index most_starts = 256;
inline constexpr double wide_prior = 16;
/// In deviations of a chi-squared number. A peak that fits worse calls for more starts.
/// `gaussian_sum_bench`
inline constexpr double plausible_deviations = 3;
/// In nats below the best peak. Lighter ones are not worth a Kalman step. `zoo: six_squares`
inline constexpr double peak_depth = 15;
/// In squared sd. Climbs that end nearer have found one peak, which must not count twice.
/// `gaussian_sum_bench`
inline constexpr double same_peak = 4;
/// Readings, and components read. More are not taken in turn, whose cost is their product. It only
/// bounds a cost.
inline constexpr Index most_rows_in_turn = 24;

// Splitting.

/// Children multiply, so a split goes along this many directions at most. It only bounds a cost.
inline constexpr int most_directions = 4;
/// Rounds in a step. Across a jump in a function no child is ever straight. `zoo: quantiser`
inline constexpr int most_rounds = 12;
/// The share below which a piece is dropped, and takes no room. [quadrature]
inline constexpr double least_share = 1e-6;
/// In sd: a row of 2 k + 1 children ends at `row_start` + k `row_growth`, and at `row_end` at most.
/// So a short row narrows well, and a long one has the parent's tails. [quadrature]
inline constexpr double row_start = 2;
inline constexpr double row_growth = 0.35;
inline constexpr double row_end = 4;
/// In sd: the reach of a row on a line, where children are cheap, for a later surprise. [reach]
inline constexpr double row_reach = 5;
/// In sd. A posterior that may lie further out has rows reach as far again beyond it, up to
/// `most_row_reach`. [surprise]
inline constexpr double surprise = 3;
inline constexpr double most_row_reach = 12;
/// Children to either side. A narrower one's covariance would be mostly rounding error. It only
/// bounds a cost.
inline constexpr int most_steps = 100;
inline constexpr int most_steps_in_float = 20;
/// A term of a likelihood with less than this part of the best one's weight gets less room.
/// `one_target_bench`
inline constexpr double rival_share = 0.1;

// At the ceiling.

/// Parts of the ceiling. With more pieces than the first, lattices have no room. A mixture that has
/// been far too full stays wide until it has fewer than the second. [ceiling]
inline constexpr double full_share = 0.5;
inline constexpr double roomy_share = 0.25;
/// The share of grossly bent pieces above which draws would lose most peaks. [ceiling]
inline constexpr double most_gross_share_for_draws = 0.5;
/// The share of bent pieces below which draws would lose more light peaks than they are worth.
/// [hard]
inline constexpr double least_bent_share = 0.5;
/// In sd: the width of a random child. Narrower ones would leave holes. `hard_cases_bench`
inline constexpr double draw_width = 0.65;
/// The share in pieces that are known to be poor, above which the filter warns. Half of a sound
/// posterior can be for a step. [ceiling]
inline constexpr double doubtful_share = 0.95;

// Reducing.

/// The share below which a component is dropped. [flat]
inline constexpr double least_weight = 1e-8;
/// In squared sd. Components that are nearer make one peak, and merge. [series]
inline constexpr double merge_distance = 1;
/// Components that overlap. More add time, and next to no accuracy. [branches]
inline constexpr double overlapping = 32;
/// In squared sd. A light component that is further from all others is a peak of its own.
/// [branches]
inline constexpr double light_merge_distance = 9;
/// The share for which the model may fail, since a Gaussian's far tail may leave its domain.
/// [domain]
inline constexpr double most_failed_share = 0.01;
/// The effective part of a component's points under the chance of a miss. Below it, it splits.
/// `tracking_tests [miss]`
inline constexpr double least_evenness = 0.9;

// Predicting.

/// In sd: the total error at which a component of weight 1 splits. `zoo: double_well`
inline constexpr double motion_error_limit = 0.1;
/// The factor by which children's bends are below that limit, so that they last a while. `zoo:
/// bouncing_ball`
inline constexpr double motion_split_factor = 4;
/// In sd: the error that may gather between probes, which are at most `longest_wait` predictions
/// apart. `zoo: double_well`
inline constexpr double error_between_probes = 0.025;
inline constexpr double longest_wait = 100;
/// The part of each variance that counts as noise. Motion without any would split for ever. `zoo:
/// noiseless_lorenz`
inline constexpr double thinnest = 1e-4;
/// In sd: where two points are moved exactly, and the error there that forces a probe. A parabola's
/// error there is 6 rates, and `watch_rates` are allowed. `zoo: switched_on` and `zoo: end_stop`
inline constexpr double watch_distance = 3;
inline constexpr double watch_tolerance = 0.02;
inline constexpr double watch_rates = 20;
/// States and noises. With more, probes leave out mixed derivatives, whose number is its square. It
/// only bounds a cost.
inline constexpr Index most_crossed = 32;
/// In radians: the deviation that is too wide for one tangent space, and that of its children.
/// `navigation_bench`
inline constexpr double widest_angle = 0.4;
inline constexpr double split_angle = 0.3;
/// The share with wide angles that is let be, since light components may never get room to split.
/// `navigation_bench`
inline constexpr double least_wide_share = 0.01;
/// The ceiling of that split, beyond `overlapping`, for each component that stands apart.
/// `rings_bench: urban gnss`
inline constexpr double angle_children = 4;

// Several mixtures.

/// Components. One mixture with no more takes any reading, so that an easy problem pays nothing.
/// [rings]
inline constexpr double few_components = 8;
/// The part of a reading's bend that a mixture must have resolved to take it. [rings]
inline constexpr double resolved_share = 0.5;
/// The part of the ceiling up to which two rings share one mixture, which is exact. [rings]
inline constexpr double product_share = 0.25;
/// Directions, by `spread_of`. A mixture with less is no more than a Gaussian, and is closed.
/// [rings]
inline constexpr double least_spread = 0.5;
/// All mixtures together hold at most so many ceilings. It only bounds a cost.
inline constexpr Index ceilings_in_all = 8;
/// In sd, and as a part of a variance. A direction with less change is left out of a message.
/// [rings]
inline constexpr double least_news = 1e-4;
/// The factor by which a message may widen a component beyond its mixture. [message]
inline constexpr double most_widening = 2;
/// In nats. No component gains more from a message than this beyond the most that one gains which
/// has `likely_share` of the heaviest's weight. [message]
inline constexpr double most_extra_gain = 1;
inline constexpr double likely_share = 0.01;

// Quadrature, for a likelihood that is not Gaussian.

/// Children that are shared out by weight, so splitting ends once no piece holds a sixteenth.
/// [series]
inline constexpr double quadrature_children = 32;
/// In the posterior's sd, and the prior's: where Laplace's approximation is tested. [series] and
/// [second peak]
inline constexpr double fit_distance = 4;
inline constexpr double prior_fit_distance = 2.5;
/// In nats. A looser test would pick the method by the data, and so bias the evidence. [series]
inline constexpr double fit_tolerance = 1e-3;
/// Points for each component read, of which there count as at least two. [sparse]
inline constexpr double points_per_component = 16;
/// Effective points. With fewer, a piece's moments are in doubt. [sparse]
inline constexpr double least_effective_points = 4;
/// In sd. A posterior further from all components is a surprise. A mixture whose `volume_of` is
/// below `gaussian_volume` is better taken for one Gaussian. [surprise]
inline constexpr double tail_distance = 4;
inline constexpr double gaussian_volume = 3;
/// In nats: how far the density of a Student-t's scale falls at either end of its grid. The step is
/// in its deviations, and grows to keep the count of nodes down. [tails] and [quadrature]
inline constexpr double scale_depth = 10;
inline constexpr double scale_step = 1.2;
inline constexpr Index most_scales = 100;

// A sampled prior.

/// Draws for each cell that the ceiling allows, and the bounds on their number. It only bounds a
/// cost.
inline constexpr Index draws_per_cell = 16;
inline constexpr Index least_prior_draws = 16'000;
inline constexpr Index most_prior_draws = 1'600'000;
/// The least draws in a cell for each state, of which there count as at least four. It only bounds
/// a cost.
inline constexpr Index cell_draws_per_state = 8;
/// In a cell's sd: the width of the border between its halves, which keeps ripples out. [ripples]
inline constexpr double cell_blur = 1.6;

}  // namespace pflow::detail::sum::rule
