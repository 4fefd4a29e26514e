// Each public name and member that release 0.2 added. Never run.
#include <pflow/filter/out_of_sequence.hpp>
#include <pflow/fitting.hpp>
#include <pflow/localisation.hpp>
#include <pflow/testing/conformance.hpp>
#include <pflow/tracking.hpp>

// Checks the calls without compiling their bodies, which the manual's programs do.
#define CALLS(...) static_assert(std::is_void_v<decltype(__VA_ARGS__, void())>)

namespace public_names {

using namespace pflow;
using V2 = Vector<double, 2>;
using V3 = Vector<double, 3>;
using M2 = Matrix<double, 2>;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using List = std::vector<double>;
using Scan = std::vector<V2>;

template <class... T>
void use(const T&...) {}

/// The arguments of a call, as values of the types that they had.
template <class T>
T& a();

using Walk = decltype(linear_transition(a<M2>(), a<M2>()));
using Sensor = decltype(gaussian_likelihood(linear(a<M2>()), a<M2>()));
using Clutter = decltype(clutter_likelihood(a<Sensor>(), 0.9, 0.01));
using Modes = decltype(switching_transition(a<M2>(), a<V2>(), a<Walk>(), a<Walk>()));
using Model = decltype(StateSpaceModel{a<Gaussian<2>>(), a<Walk>(), a<Sensor>()});
using ModalModel = decltype(StateSpaceModel{a<Gaussian<2>>(), a<Modes>(), a<Sensor>()});
using ClutterModel = decltype(StateSpaceModel{a<Gaussian<2>>(), a<Walk>(), a<Clutter>()});
using Seen = decltype(a<Model>().observe(a<Sensor>(), a<V2>()));
using Particles = Bootstrap<Model>;
using Kalman = KalmanFilter<Model>;

template <class Saved>
void checkpoints() {
  CALLS(a<const Saved>().save(a<std::ostream>()), a<Saved>().load(a<std::istream>()));
}

template <class Filter>
void filter() {
  Filter& f = a<Filter>();
  CALLS(f.predict(), f.update(a<V2>()).ok(), f.update(a<Sensor>(), a<V2>()).ok(), f.step(a<V2>()).ok(),
        f.innovation(a<V2>()).squared_distance, f.log_likelihood(), a<const typename Filter::Model*>() = &f.model(),
        a<typename Filter::State>() = f.mean(), a<typename Filter::Covariance>() = f.covariance(),
        f.set_estimate(a<V2>(), a<M2>()), Filter::is_weighted);
  checkpoints<Filter>();
}

void filters() {
  use(Report().warning, Report().added_draws, Warning::none, Warning::inconsistent, Warning::degenerate,
      EsrfOptions().linearise_at_mean);
  CALLS(a<Kalman>().set_estimate(a<V2>(), a<M2>()), a<Bootstrap<ModalModel>>().mode_probabilities()[0]);

  using Sum = GaussianSum<Model, GaussNewton>;
  filter<Sum>();
  Sum& sum = a<Sum>();
  const WeightedGaussian<Model> component{1, a<V2>(), a<M2>()};
  use(component.weight, component.mean, component.covariance, Sum::has_paths, Sum::Scalar());
  CALLS(GaussianSum{a<Model>()}, GaussianSum{a<Model>(), Options{}}, GaussianSum{a<Model>(), Ledh{}, Options{}},
        a<std::vector<Sum::Component>>() = sum.components(), sum.set_components({component}),
        sum.draw(1).cols(), sum.draw(1, 2), sum.reset(1), sum.options().particles,
        a<GaussianSum<ModalModel>>().mode_probabilities()[0]);

  filter<Imm<ModalModel>>();
  CALLS(Imm{a<ModalModel>()}.mode_probabilities()[0], Imm{a<ModalModel>(), UkfCovariance{}}.reset());
  CALLS(nan_as_missing(Reading{1.0, 2.0}).value);

  OutOfSequence<Kalman>& late = a<OutOfSequence<Kalman>>();
  CALLS(OutOfSequence{a<Kalman>(), 1.0}, OutOfSequence{a<Kalman>(), 1.0, 2.0}, late.predict(1.0, elapsed),
        late.update(1.0, a<V2>()).ok(), late.accepts(1.0), late.time(), late.filter().mean(), late.mean(),
        late.covariance(), late.log_likelihood(), a<OutOfSequence<Kalman>::Model>());

  const RecoveryOptions recovery{1000, 0.01, 0.3, 0.2};
  use(recovery.draws, recovery.slow_rate, recovery.fast_rate, recovery.least_share);
  CALLS(add_draws(a<Particles>(), a<Gaussian<2>>(), 0.1, 10), enable_recovery(a<Particles>(), a<Gaussian<2>>()),
        enable_recovery(a<Particles>(), a<Gaussian<2>>(), recovery), disable_recovery(a<Particles>()),
        a<Particles>().adapt_particle_count(a<Kld>()));

  const PosteriorPeak<Model> peak{1, a<V2>(), a<M2>()};
  use(peak.weight, peak.mean, peak.covariance);
  CALLS(posterior_peaks(a<Particles>(), {1, 1}).push_back(peak), posterior_peaks(sum, {1, 1}, 2));
}

struct Shell {
  static constexpr const char* name = "Shell";
  static constexpr int columns = 1;
  static constexpr bool needs_density = true;
  static constexpr bool is_weighted = true;
  static constexpr bool steers_without_prediction = true;
};

void shells() {
  Step<Model, Seen>& step = a<Step<Model, Seen>>();
  const auto f = [](const auto&...) {};
  const Weighted child{a<V2>(), 1.0};
  use(child.state, child.log_weight);
  CALLS(CustomFilter{a<Model>(), Shell{}}, CustomFilter{a<Model>(), Shell{}, Options{}}.step(a<V2>()),
        step.choose_ancestors(), step.choose_ancestors(f), step.draw(f), step.reweight(f), step.resample(),
        step.move(f), step.transform(f), step.moments().mean, step.ess(), step.fail(Status::impossible),
        step.fail(Status::invalid_model, 1), step.set_log_likelihood(0));
  const auto& from = a<Ancestor<Model, Seen, double>>();
  CALLS(from.model(), from.state(), from.inputs(), from.measured(), from.predicted(), from.drawn(),
        from.log_likelihood(a<V2>()), from.log_transition(a<V2>()), from.column(0), from.set_column(0, 1.0));

  const ConformanceOptions options{500, 32, 0.1};
  use(options.particles, options.runs, options.allowed_bias);
  CALLS(conformance_failures(f).empty(), conformance_failures<true>(f, options).empty());
}

struct OwnSeen : ObservationBase<OwnSeen> {};

void models() {
  const auto same = [](const auto& x) { return x; };
  const auto draw = [](const auto& x, auto& /*random*/) { return x; };
  const auto matrix = [](double /*dt*/) { return M2(); };
  const Model& model = a<Model>();
  const auto motion = model.motion(a<V2>(), a<Model::Input>());
  using Step = std::remove_const_t<decltype(motion)>;
  CALLS(Model::has_density, model.motion(a<V2>(), {}, 2.0), model.motion(a<V2>(), {}, a<RandomKey>(), 0),
        model.normals<double>(a<RandomKey>(), 0), a<Step::State>() = motion.next(a<V2>()), motion.mean(),
        motion.state_jacobian(), motion.noise_jacobian(), a<Step::Number>() = motion.log_density(a<V2>()));
  CALLS(linear_transition(matrix, matrix, inputs<double>), SampledTransition(sampled_transition(draw)),
        sampled_transition(draw, inputs<double>), a<SwitchingTransition<Walk, Walk>>() = a<Modes>());
  CALLS(gaussian_likelihood(same, same), gaussian_likelihood(same, same, angles<0>),
        log_density_likelihood(same, draw), binomial_likelihood(10, same), binomial_likelihood(same, 0.5),
        negative_binomial_likelihood(same, 2.0),
        TemperedLikelihood(tempered_likelihood(a<Sensor>(), 0.5)).observe(a<V2>()));
  const WithNoise<V2> noisy = with_noise(a<V2>(), a<M2>());
  CALLS(noisy.value, noisy.noise, with_noise(1.0, 2.0), with_noise(Reading{a<V2>(), 1.0}, a<M2>()));

  Associations associations;
  use(associations.missed, associations.detections);
  CALLS(ClutterLikelihood(a<Clutter>()).one(), a<Clutter>().observe(a<Scan>()),
        with_associations(a<Scan>(), associations));

  const OwnSeen seen{};
  CALLS(OwnSeen::Read{}, OwnSeen::has_terms, seen.informs(), seen.log_scale(a<V2>()), seen.terms(),
        seen.term(0), log_add(1.0, 2.0));

  RandomStream<>& random = a<RandomStream<>>();
  CALLS(random.exponential(), random.bernoulli(0.5), random.categorical({1.0, 2.0}), random.categorical(a<V2>()),
        random.poisson(1.0), random.binomial(2, 0.5), random.exits(2, 0.5, 1), random.exits(2, a<V2>(), 1)[0],
        a<RandomStream<Model::Block>>().gamma(a<Model::Block>()));
}

void maps() {
  using Map = GridMap<float, 2>;
  const GridLayout<2> layout{{1, 1}, {1, 1}, {0, 0}};
  const Map& map = a<Map>();
  const auto height = [](double x, double y) { return x + y; };
  const auto is_wall = [](float value) { return value > 0; };
  use(layout.sizes, layout.spacing, layout.origin);
  CALLS(layout.cells(), a<GridLayout<2>::Cell>() = layout.cell(0), a<GridLayout<2>::Point>() = layout.centre({0, 0}),
        Map(layout, {1}), a<Map::Layout>() = map.layout(), map.values()[0], map.at({0, 0}), map.nearest(1.0, 2.0),
        map.linear(1.0, 2.0), sampled_grid(layout, height), a<Map>() = distance_transform(map, is_wall),
        gather(a<List>(), 1.0));

  const Laser laser{180, -1.5, 0.01, 30, 0, {0, 0, 0}};
  const LikelihoodFieldOptions field{0.1, 0.9, 0.1, 60, true};
  const OdometryNoise noise{{1, 1, 1}, {1, 1, 1}, {1, 1, 1}};
  use(Occupancy::free, Occupancy::occupied, Occupancy::unknown, laser.beams, laser.first_angle, laser.angle_step,
      laser.max_range, laser.min_range, laser.mounting, field.deviation, field.hit_share, field.outlier_density,
      field.max_beams, field.interpolate, noise.per_step, noise.per_metre, noise.per_radian);
  const OccupancyGrid& plan = a<GridMap<Occupancy, 2>>();
  CALLS(LikelihoodField(plan, laser), LikelihoodField(plan, laser, field).observe(a<List>()), free_space_prior(plan),
        free_space_prior<float>(plan), odometry_transition(), odometry_transition(noise),
        transform_point(a<V3>(), a<V2>()), compose_poses(a<V3>(), a<V3>()), relative_pose(a<V3>(), a<V3>()));
}

void tracking() {
  const TimeDifference delay{1.0, a<V3>(), 340.0};
  use(Range{1}.deviation, Bearing{1}.deviation, Elevation{1}.deviation, RangeRate{1}.deviation, delay.deviation,
      delay.receiver, delay.speed);
  CALLS(constant_velocity<2>(1.0), constant_velocity<2, float>(MotionNoise::stepwise(1)),
        constant_acceleration<1>(MotionNoise(1)), fixed_turn(0.1, 1.0), coordinated_turn(1.0, 1.0),
        sensor_at(a<V3>(), Range{1}, Bearing{1}, Elevation{1}, RangeRate{1}, delay));

  const TrackerOptions options{0.01, 0.999, 1e-4, 10, 10};
  const Track<ClutterModel> track{1, 0.5, a<V2>(), a<M2>()};
  const TrackAssociation pair{1, 0, 0.5};
  const ScanReport report;
  use(options.births, options.survival, options.drop_below, options.max_tracks, options.max_detections, track.label,
      track.existence, track.mean, track.covariance, pair.label, pair.detection, pair.probability, report.started,
      report.ended, report.crowded_out, report.failed, report.doubtful, report.log_likelihood, report.ess,
      report.ok());
  using Pdaf = KalmanFilter<ClutterModel>;
  using Tracker = MultiTargetTracker<Pdaf>;
  Tracker& tracker = a<Tracker>();
  checkpoints<Tracker>();
  CALLS(MultiTargetTracker{a<Pdaf>()}, MultiTargetTracker{a<Pdaf>(), options}, tracker.predict(),
        a<ScanReport>() = tracker.update(a<Scan>()), tracker.update(a<Clutter>(), a<Scan>()), tracker.step(a<Scan>()),
        tracker.tracks().push_back(track), tracker.tracks(0.1), tracker.filter(1).mean(),
        a<TrackAssociation>() = tracker.associations()[0], tracker.add_track(a<V2>(), a<M2>()),
        tracker.add_track(a<V2>(), a<M2>(), 0.5), tracker.reset(), a<const Tracker::Model*>() = &tracker.model(),
        tracker.options().births);

  const Gospa& score = a<Gospa>();
  use(score.distance, score.localisation, score.missed, score.false_tracks, score.pairs);
  CALLS(gospa(a<MatrixXd>(), a<MatrixXd>(), 1), a<Gospa>() = gospa(a<MatrixXd>(), a<MatrixXd>(), 1, 2));
}

Model make_model(const VectorXd& parameters);
Particles make_filter(const VectorXd& parameters, std::uint64_t seed);
Pmmh make_chain(Index chain);
std::tuple<> input_at(Index k);

void fitting() {
  const VectorXd& start = a<VectorXd>();
  const Scan& data = a<Scan>();
  const ParticleGibbs::LogPrior& prior = a<ParticleGibbs::LogPrior>();
  const Bounds bounds{Bound{}, Bound{0, 1}, Bound::above(0), Bound::below(0)};
  use(bounds[0].lower(), bounds[0].upper(), bounds[0].contains(0));

  const PathLikelihood traced(a<PathLikelihood::Function>());
  const PmmhOptions pmmh;
  const auto advance = [](auto& filter, Index /*k*/) { return filter.step(V2()); };
  use(traced(start, 1), traced(start, 1, a<MatrixXd*>()), pmmh.bounds, pmmh.fitted_proposal, pmmh.path_every,
      Pmmh(prior, traced, start, pmmh).fitted_share(), Chain().paths);
  CALLS(path_likelihood(make_filter, data), a<PathLikelihood>() = path_likelihood(make_filter, 1, advance),
        summarise(a<MatrixXd>(), 2), chain_ess(a<MatrixXd>().row(0)), split_r_hat(a<MatrixXd>(), 2),
        Quantiles(a<MatrixXd>().row(0)), Quantiles(a<MatrixXd>().row(0), a<MatrixXd>().row(1)));

  const TwistedOptions twisted{16, true};
  const TwistedLikelihood& likelihood = a<TwistedLikelihood>();
  const TwistedCheck check = likelihood.check(start, 2000, 20, 1);
  const LogMean mean = log_mean_exp({1.0, 2.0});
  use(twisted.particles, twisted.prior_is_measured, likelihood(start, 1), likelihood.ess(start, 1),
      likelihood.check(start), check.verdict, check.twisted, check.bootstrap, TwistedCheck::Verdict::agrees,
      TwistedCheck::Verdict::too_low, TwistedCheck::Verdict::undecided, mean.value, mean.standard_error);
  CALLS(twisted_likelihood(make_model, data), twisted_likelihood(make_model, data, twisted),
        a<TwistedLikelihood>() = twisted_likelihood(make_model, data, input_at, twisted));

  const ParticleGibbsOptions options;
  ParticleGibbs& gibbs = a<ParticleGibbs>();
  use(options.particles, options.warm_up, options.moves, options.first_steps, options.seed, options.bounds,
      options.path_every, options.prior_is_measured);
  CALLS(ParticleGibbs(prior, make_model, data, start), ParticleGibbs(prior, make_model, data, input_at, start, options),
        gibbs.run(1).size(), gibbs.iterate(), gibbs.chain().size(), gibbs.renewal());

  ChainSet<Pmmh>& chains = a<ChainSet<Pmmh>>();
  CALLS(ChainSet{2, make_chain}, ChainSet{2, make_chain, Executor()}, chains.size(), chains[0].chain(), chains.draws(),
        chains.run(1), chains.summary(0).r_hat);

  const IteratedFilteringOptions search;
  const IteratedFit& fit = a<IteratedFit>();
  use(search.particles, search.passes, search.bounds, search.first_steps, search.cooling, search.prior_parameters,
      search.seed, search.executor, fit.parameters, fit.trace, fit.log_likelihoods);
  CALLS(iterated_filtering(make_model, data, start), iterated_filtering(make_model, data, start, search),
        a<IteratedFit>() = iterated_filtering(make_model, data, start, search, input_at));

  const ForecastOptions forecast{1000, 1};
  const Predictive ahead;
  use(forecast.draws, forecast.seed, ahead.mean, ahead.covariance, ahead.draws);
  CALLS(forecast_states(a<Kalman>(), 1).push_back(ahead), forecast_states(a<Kalman>(), 1, forecast, input_at),
        forecast_measurements(a<Kalman>(), 1), forecast_measurements(a<Kalman>(), 1, forecast, input_at, input_at),
        uniform_residuals(a<Kalman>(), a<V2>(), a<RandomStream<>>())[0],
        uniform_residuals(a<Kalman>(), a<Sensor>(), a<V2>(), a<RandomStream<>>()));

  checkpoints<Pmmh>();
  checkpoints<ParticleGibbs>();
  checkpoints<ChainSet<Pmmh>>();
  checkpoints<RtsSmoother<Kalman>>();
  checkpoints<FixedLagSmoother<Particles>>();
  checkpoints<BackwardSmoother<Particles>>();
}

}  // namespace public_names

#undef CALLS
