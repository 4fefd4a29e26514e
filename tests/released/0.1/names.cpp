// Each public header of release 0.1 by its path, and each public name and member. Never run.
#include <pflow/core/archive.hpp>
#include <pflow/core/error.hpp>
#include <pflow/core/report.hpp>
#include <pflow/core/serialiser.hpp>
#include <pflow/core/types.hpp>
#include <pflow/exec/executor.hpp>
#include <pflow/exec/mpi.hpp>
#include <pflow/filter/ancestor.hpp>
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/block_pf.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/daum_huang.hpp>
#include <pflow/filter/esrf.hpp>
#include <pflow/filter/gpfis.hpp>
#include <pflow/filter/gsmc.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/filter/guided/options.hpp>
#include <pflow/filter/look_ahead.hpp>
#include <pflow/filter/mcmc/chain.hpp>
#include <pflow/filter/mcmc_pf.hpp>
#include <pflow/filter/mis/flow_proposal.hpp>
#include <pflow/filter/mis/mixing.hpp>
#include <pflow/filter/mis/proposals.hpp>
#include <pflow/filter/mis_auxiliary.hpp>
#include <pflow/filter/options.hpp>
#include <pflow/filter/particle_filter.hpp>
#include <pflow/filter/partition.hpp>
#include <pflow/filter/pfapf.hpp>
#include <pflow/filter/pfpf.hpp>
#include <pflow/filter/smhmc.hpp>
#include <pflow/filter/upf.hpp>
#include <pflow/flow/clustered.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/flow/gaussian_flow.hpp>
#include <pflow/flow/integrate.hpp>
#include <pflow/flow/medoids.hpp>
#include <pflow/flow/nzddh.hpp>
#include <pflow/flow/schedule.hpp>
#include <pflow/inference/backward_smoother.hpp>
#include <pflow/inference/chain.hpp>
#include <pflow/inference/chain_diagnostics.hpp>
#include <pflow/inference/filter_likelihood.hpp>
#include <pflow/inference/fixed_lag_smoother.hpp>
#include <pflow/inference/pmmh.hpp>
#include <pflow/inference/rts_smoother.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/kalman/gate.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/kalman/unscented.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/kalman/whitened_problem.hpp>
#include <pflow/math/assignment.hpp>
#include <pflow/math/dual.hpp>
#include <pflow/math/functions.hpp>
#include <pflow/math/lane.hpp>
#include <pflow/math/special.hpp>
#include <pflow/metrics/nees.hpp>
#include <pflow/metrics/omat.hpp>
#include <pflow/metrics/ospa.hpp>
#include <pflow/model/combined_likelihood.hpp>
#include <pflow/model/components.hpp>
#include <pflow/model/function.hpp>
#include <pflow/model/jacobian.hpp>
#include <pflow/model/likelihood.hpp>
#include <pflow/model/log_density_likelihood.hpp>
#include <pflow/model/measurement.hpp>
#include <pflow/model/poisson_likelihood.hpp>
#include <pflow/model/prior.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/robust_likelihood.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/model/space.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/model/transition.hpp>
#include <pflow/particles/aligned_mean.hpp>
#include <pflow/particles/kld.hpp>
#include <pflow/particles/particle_set.hpp>
#include <pflow/particles/quantiles.hpp>
#include <pflow/particles/resamplers.hpp>
#include <pflow/particles/table.hpp>
#include <pflow/pflow.hpp>
#include <pflow/random/gaussian.hpp>
#include <pflow/random/stream.hpp>
#include <pflow/random/student_t.hpp>
#include <pflow/scenarios/acoustic.hpp>
#include <pflow/scenarios/sensor_grid.hpp>
#include <sstream>

namespace public_names {

using namespace pflow;
using V2 = Vector<double, 2>;
using M2 = Matrix<double, 2>;
using Eigen::MatrixXd;
using Eigen::VectorXd;

template <class... T>
void use(const T&...) {}

/// The arguments of a call, as values of the types that they had.
template <class T>
T& a();

inline auto make_model() {
  return StateSpaceModel{Gaussian<2>{a<V2>(), a<M2>()}, linear_transition(a<M2>(), a<M2>()),
                         gaussian_likelihood(linear(a<M2>()), a<M2>())};
}
using Model = decltype(make_model());
using Observation = decltype(a<Model>().observe(a<Model>().likelihood(), a<V2>()));

void core() {
  const std::invalid_argument& error = InvalidArgument("field", "value", "rule");
  use(error, Status::ok, Status::impossible, Status::invalid_model, Status::cannot_linearise,
      Status::rejected);
  Report r;
  use(r.status, r.step, r.log_likelihood, r.ess, r.ancestor_ess, r.resampled, r.particle, r.dropped,
      r.unflowed, r.non_injective, r.flow_steps, r.acceptance, r.migrated, r.ok(), r.message());
  const Innovation innovation{1.0, 2, 3.0};
  use(innovation.squared_distance, innovation.degrees_of_freedom, innovation.log_likelihood);

  using Cause = CheckpointError::Cause;
  use(CheckpointError(Cause::not_a_checkpoint, "why").cause(), Cause::newer_version,
      Cause::cut_short, Cause::corrupt, Cause::mismatch, Cause::stream_failure);
  std::tuple<bool, int, float, double, long double, Status, std::string, std::vector<int>,
             std::array<int, 2>, std::pair<int, int>, std::optional<int>, M2>
      values;
  ArchiveWriter out;
  out.write(values, 1);
  out.write_bytes("bytes");
  Serialiser<int>::write(out, 1);
  ArchiveReader in(out.bytes());
  in.read(values, a<int>());
  Serialiser<int>::read(in, a<int>());
  in.require_room(1, 1);
  in.require_end();
  use(in.next<int>(), in.read_bytes(1), in.remaining());

  const Span<double> span(a<double*>(), Index{2});
  use(Span<double>(), span.data(), span.size(), span[0], span.begin(), span.end(),
      Span<double>(a<std::vector<double>>()), Span<const double>(a<std::array<double, 2>>()),
      Span<double>(a<VectorXd>()), Span<const double>(a<const Eigen::RowVectorXd>()),
      Span<const double>(span), Span<const double>(a<MatrixXd>()),
      Span<const double>(a<MatrixXd::ColXpr>()), Span<const double>(a<Eigen::Ref<VectorXd>>()));
  static_assert(std::is_same_v<Matrix<double, 2, 3>, Eigen::Matrix<double, 2, 3>>);
  static_assert(std::is_same_v<V2, Eigen::Vector2d>);
}

void executors() {
  const Executor own = [](Index count, Task task) { task(count - 1); };
  const Executor threads = OpenMp(2, 1e-5);
  OpenMp{2}(1, a<Task>());
  const Executor ranks = Mpi(a<MPI_Comm>(), threads);
  use(Executor(), own, ranks, Mpi{a<MPI_Comm>()});
}

template <class T>
void functions(const T& x) {
  use(pflow::abs(x), pflow::sqrt(x), pflow::exp(x), pflow::expm1(x), pflow::log(x), pflow::log1p(x),
      pflow::sin(x), pflow::cos(x), pflow::tan(x), pflow::asin(x), pflow::acos(x), pflow::atan(x),
      pflow::sinh(x), pflow::cosh(x), pflow::tanh(x), pflow::erf(x), pflow::floor(x),
      pflow::pow(x, x), pflow::pow(x, 2), pflow::min(x, x), pflow::min(x, 1.0), pflow::max(x, x),
      pflow::max(0, x), pflow::atan2(x, x), pflow::atan2(x, 1.0), pflow::hypot(x, x), square(x),
      wrap_angle(x), pflow::vector(x, 1.0), select(x < x, x, x), select(x >= 0, x, 0.0),
      select(x == x, x, x), select(x != 1, x, x), any(x > 0 && x <= 1), all(!(x > 0) || x < 1));
  T y = +x - 1 + 2 * -x / x;
  y += x, y -= x, y *= x, y /= x;
}

void maths() {
  using L = Model::Block;
  functions(1.0);
  functions(L(1));
  functions(Dual<L, 2>(1));
  Dual<double, 2> dual;
  use(dual.value, dual.slope[0], dual.chain(1.0, 2.0), Lanes<>::width<double>, Lanes<1>{});
#if PFLOW_HAS_XSIMD
  using Two = Lane<double, 2>;
  const Mask<double, 2> mask = Two(Two::Batch(1.0)) < Two(2);
  const EqualityMask<double, 2, true> equal = Two(1) == Two(2);
  use(mask.bits, equal, Two(1).batch(), Two::Truth(mask), Register<double, 2>(1.0));
#endif
  use(log_bessel_k(1, 1), bessel_k_ratio(1, 1), log_gamma(1), log_normal_cdf(1),
      normal_quantile(0.5));
  Assignment<> assignment;
  assignment.reserve(2);
  use(assignment.solve(a<M2>()), assignment.column_of(0), assignment.row_of(0),
      Assignment<2>::unassigned);
  use(nees(a<V2>(), a<M2>()), omat(a<M2>(), a<M2>()), omat(a<M2>(), a<M2>(), 1, 2),
      ospa(a<M2>(), a<M2>(), 1), ospa(a<M2>(), a<M2>(), 1, 2));
}

template <class Noise>
void noise_members(const Noise& noise) {
  use(typename Noise::Scalar(), Noise::size_at_compile_time, Noise::has_scale, noise.size(),
      noise.regular(), noise.covariance(), noise.root(), noise.colour(a<V2>(), 1.0),
      noise.colour_jacobian(1.0), noise.log_density(a<V2>()), noise.score(a<V2>()));
}

void randomness() {
  use(Purpose::user, Purpose::prior, Purpose::transition, Purpose::scale, Purpose::resampling,
      Purpose::shuffle, Purpose::regularisation, Purpose::redraw, Purpose::flow, Purpose::proposal,
      Purpose::clustering, Purpose::covariance, Purpose::move, Purpose::smoothing,
      Purpose::simulated_state, Purpose::simulated_measurement);
  const RandomKey key{1, 2, Purpose::user, 3};
  use(key.seed, key.step, key.purpose, key.first_particle, key.with(Purpose::flow), key.in_round(1));
  RandomStream<> random(key, 1);
  use(RandomStream<float>(key), RandomStream<>::Number(), random.uniform(), random.normal(),
      random.normals<2>(), random.normals<Eigen::Dynamic>(2), random.gamma(1),
      random.index_below(2));

  const GaussianNoise<double, 2> normal(a<M2>(), "name");
  const StudentTNoise<double, 2> student = student_t_noise(a<M2>(), 4);
  const SkewedTNoise<double, 2> skewed = skewed_t_noise(a<M2>(), 5, a<V2>());
  noise_members(normal);
  noise_members(student);
  noise_members(skewed);
  const auto& present = a<Eigen::Array<bool, 2, 1>>();
  use(normal.sample(random), normal.log_peak(), normal.restricted(present));
  use(StudentTNoise<double, 2>(a<M2>(), 4), student.degrees_of_freedom(), student.typical_scale(),
      student.draw_scale(random), student.sample(random), student.expected_precision(1.0),
      student.restricted(present));
  use(SkewedTNoise<double, 2>(a<M2>(), 5, a<V2>()), skewed.degrees_of_freedom(), skewed.skew(),
      skewed.mean(), skewed.draw_scale(random));

  using Prior = Gaussian<2, double, 2>;
  const Prior prior{a<V2>(), a<M2>()};
  use(Gaussian<1, float>{0, 1}, Prior::Scalar(), Prior::size_at_compile_time, Prior::is_gaussian,
      prior.size(), prior.mean(), prior.covariance(), prior.noise(),
      prior.sample<double>(Euclidean{}, key, 0));
  const auto drawn = sampled_prior([](RandomStream<>& r) { return r.uniform(); });
  use(decltype(drawn)::Scalar(), drawn.size_at_compile_time, drawn.is_gaussian, drawn.size(),
      drawn.sample<double>(Euclidean{}, key, 0));
}

template <class Transition>
void transition_members(const Transition& t) {
  const typename Transition::Input u{};
  const Euclidean space;
  const V2& x = a<V2>();
  t.require_fits(2, 2);
  t.require_valid(space, x, u);
  use(t.is_additive, t.has_scale, t.has_constant_noise, t.is_linear,
      Transition::template noise_size_for<2>, t.noise_size(2),
      t.template draw_scale<double>(RandomKey{}, 0), t.advance(space, x, x, 1.0, u),
      t.mean(space, x, u), t.state_jacobian(space, x, u), t.noise_jacobian(space, x, 1.0, u),
      t.noise_covariance(space, x, u));
}

void model_parts() {
  const V2& x = a<V2>();
  const M2& m = a<M2>();
  const auto same = [](const auto& state) { return state; };
  const auto moved = [](const auto& state, const auto& w) { return (state + w).eval(); };
  const auto timed = [](const auto& state, double /*dt*/) { return state; };

  const auto additive = additive_transition(timed, m, inputs<double>);
  transition_members(additive);
  transition_members(noise_driven_transition<2>(moved));
  use(additive.suits<2>(), additive.centre(x, {1.0}), additive.noise(),
      additive.noise(Euclidean{}, x, {1.0}), Inputs<int>::Tuple(), linear_transition(m, m, m),
      noise_driven_transition(moved, 2), noise_driven_transition<2>(moved, Inputs<>{}),
      additive_transition(same, student_t_noise(m, 4)));

  using Second = Components<1>;
  Second::require_fits(2);
  use(Second::whole, Second::size<2>, Second::index(0), Second::read(x),
      on_components<1>(same).function);
  const auto plain = scalar_only([](const V2& state) { return state; });
  const auto differenced = finite_differences(same, 1e-3);
  const auto given = with_jacobian(same, [](const auto&) { return M2(); });
  const Linear<double, 2, 2> map(m);
  use(plain(x), plain.uses_differences, differenced(x), differenced.step,
      differenced.uses_differences, finite_differences(same), given(x), given.jacobian(x),
      elementwise(same)(x), map(x), map.map(), linear(1.0));
  const JacobianCheck check = check_jacobian(timed, x, 1.0);
  use(check.error, check.row, check.column, check.given, check.numerical);

  const auto sensor = gaussian_likelihood(same, m, angles<1>);
  using Sensor = decltype(sensor);
  sensor.require_fits(2);
  use(a<Sensor::Law>(), Sensor::Space(), Sensor::Read(), Sensor::Measurement(),
      sensor.size_at_compile_time, sensor.is_linear, sensor.function(), sensor.law(),
      sensor.space(), sensor.observe(x), sensor.observe(nan_as_missing(x)),
      sensor.sample(x, a<RandomStream<>>()));
  const auto density = log_density_likelihood([](const auto& s, double z) { return s[0] * z; });
  density.require_fits(2);
  use(decltype(density)::Read(), density.function(), density.observe(1.0));
  const auto repeated = repeated_likelihood(sensor);
  use(repeated.one(), repeated.observe(a<std::vector<V2>>()),
      joint_likelihood(sensor, density).observe(std::tuple{x, 1.0}));
  const MixtureComponent<double, 2> part = mixture_component(0.5, x, m);
  use(part.weight, part.mean, part.noise, mixture_likelihood(same, std::array{part, part}),
      mixture_likelihood(same, std::array{part, part}, angles<0>), student_t_likelihood(same, m, 4),
      student_t_likelihood(same, m, 4, angles<0>), poisson_likelihood(same),
      poisson_likelihood<2, float>(same));
  const Incomplete<V2> incomplete = nan_as_missing(x);
  const Reading<V2, int> reading = Reading{x, 1};
  use(incomplete.value, reading.value, std::get<0>(reading.context), Reading<V2, int>());

  const auto& q = a<Eigen::Vector4d>();
  const auto& turn = a<Eigen::Vector3d>();
  const QuaternionSpace<4, 0> rotations = QuaternionSpace<>{};
  use(quaternion_product(q, q), quaternion_inverse(q), quaternion_exp(turn), quaternion_log(q),
      rotated(q, turn), rotations.size, rotations.tangent_size, rotations.plus(q, turn),
      rotations.minus(q, q), Angles<1>{}.plus(x, x), Angles<1>{}.minus(x, x));
}

void models(const Model& model) {
  use(Model(a<Model::Prior>(), a<Model::Transition>(), a<Model::Likelihood>(), Model::Space(),
            Lanes<>{}),
      Model::Scalar(), Model::Input(), Model::State(), Model::Covariance(), Model::Block(),
      Model::MatrixBlock(), Model::state_size, Model::tangent_size, Model::noise_size,
      model.prior(), model.transition(), model.likelihood(), model.space(), model.states(),
      model.tangents(), model.noises(), model.propagate(a<V2>(), {}, RandomKey{}, 0),
      model.checked_input(a<V2>()), with_lanes<1>(model));
  const Trajectory<Model> path = simulate(model, 2, 1);
  use(path.start, path.states, path.measurements,
      simulate(model, 2, 1, [](Index) { return std::tuple{}; }));
}

template <class Filter>
void filter_members(Filter& filter) {
  const V2& z = a<V2>();
  const typename Filter::Model& model = filter.model();
  const typename Filter::State mean = filter.mean();
  const typename Filter::Covariance covariance = filter.covariance();
  filter.predict();
  filter.save(a<std::ostream>());
  filter.load(a<std::istream>());
  use(mean, covariance, Filter::is_weighted, filter.step(z), filter.update(z),
      filter.update(model.likelihood(), z), filter.update(z, Gate{0.99}),
      filter.update(model.likelihood(), z, Gate{0.99}), filter.innovation(z),
      filter.innovation(model.likelihood(), z), filter.log_likelihood(), Filter(filter));
  filter = Filter(filter);
}

template <class Helper>
void helper_members(const Model& model, const Helper& helper) {
  const Belief<Model> belief = helper.predict(model, Belief<Model, double>{a<V2>(), a<M2>()}, {});
  const UpdatedBelief<Model> after = helper.update(model, a<Observation>(), belief, belief.mean);
  use(Helper::per_particle, Helper::from_particles, helper.for_flow(belief.covariance, RandomKey{}),
      helper.linear_step(model, belief, {}), after.belief, after.log_likelihood,
      after.squared_innovation, after.valid);
}

void kalman(const Model& model) {
  KalmanFilter filter{model};
  filter_members(filter);
  filter.reset();
  const UkfCovariance sigma_points(1, 2, 0);
  sigma_points.require_fits(2);
  helper_members(model, sigma_points);
  helper_members(model, EkfCovariance{LineariseAt::estimate});
  helper_members(model, CompatCovariance{LineariseAt::prediction});
  helper_members(model, SampleCovariance{});
  helper_members(model, SharedCovariance{UkfCovariance{}});
  use(filter.helper().linearises_at(), CovarianceHelper{}, SharedCovariance<EkfCovariance>{},
      ExtendedKalmanFilter{model}, UnscentedKalmanFilter{model},
      UnscentedKalmanFilter{model, sigma_points}, GaussianFilter{model, sigma_points},
      Gate{0.9}.passes(Innovation{}));
}

void flows() {
  const Grid grid({0.5, 1.0});
  const Schedule schedule = Schedule::adaptive(0.1, 5);
  use(grid.ends(), Grid::geometric(), Grid::geometric(5, 1.1), Grid::uniform(2), Schedule(),
      Schedule::adaptive(), Schedule::direct(), Schedule::exact(grid), Schedule::euler(),
      Schedule::euler(grid), schedule.method(), schedule.tolerance(), schedule.max_steps(),
      schedule.ends(), Schedule::Method::adaptive, Schedule::Method::exact, Schedule::Method::euler,
      FlowScope::shared, FlowScope::local, FlowScope::clustered, Hessian::gauss_newton);

  using Problem = WhitenedProblem<Observation, double, 2>;
  const Problem problem(a<Observation>(), a<V2>(), a<M2>());
  const Problem::Point s = problem.origin();
  const LocalModel<double, 2> local = problem.linearise(s);
  const Tempered<double, 2> tempered = problem.temper(local, 1.0);
  use(Problem::Number(), problem.size_at_compile_time, problem.is_linear, problem.size(),
      problem.log_likelihood(s), problem.log_likelihood(local), problem.log_scale(s),
      problem.temper_precision(local, 1.0), problem.solve(local).first, local.point, local.gradient,
      local.curvature, local.misfit, local.valid, tempered.mean, tempered.precision.solve(s),
      tempered.precision.backward(s), tempered.precision.lower(),
      tempered.precision.log_determinant());

  const ExactFlow<FlowScope::local> flow = Ledh{schedule};
  const FlowMap<double, 2> map = flow.map(problem, s);
  const FlowPath<double, 2> path = flow.move(problem, s, a<RandomStream<>>());
  const Nzddh<Hessian::full> diffusing(grid, false);
  use(Edh{}, flow.scope, flow.shares_linear_map, flow.schedule(), map.path, map.matrix,
      map.log_determinant, path.end, path.steps, path.valid, Nzddh{}, diffusing.scope,
      diffusing.shares_linear_map, Nzddh{}.move(problem, s, a<RandomStream<>>()));
  const Clustering c{100, 0.25, VectorXd(), MedoidSearch::swap, 1024};
  use(c.clusters, c.euclidean_share, c.scales, c.search, c.sample_limit, MedoidSearch::alternate,
      ClusteredLedh{}, ClusteredLedh{c, schedule}.clustering());
}

void particle_filter(const Model& model) {
  Options options{1000, 0, 0.5, Systematic{}, Regularisation{0.1, MatrixXd()}, Executor{}};
  use(options.particles, options.seed, options.resample_below.value(), options.executor,
      options.regularisation.bandwidth, options.regularisation.covariance,
      options.regularisation.enabled());
  for (const Resampler& scheme : {Resampler(Stratified{}), Resampler(Multinomial{}),
                                  Resampler(Residual{}), options.resampler}) {
    scheme(Span<const double>(), a<RandomStream<>>(), Span<ParticleIndex>());
  }
  Systematic::with_offset({}, 0.5, {});

  using Filter = Bootstrap<Model>;
  Filter filter{model, options};
  filter_members(filter);
  filter.reset(1);
  filter.set_particles(a<Eigen::Matrix2Xd>());
  filter.set_particles(a<Eigen::Matrix2Xd>(), a<VectorXd>());
  filter.set_particle_count(10);
  const KldOptions k{{1.0, 1.0}, 0.05, 0.99, 100, 1000};
  filter.adapt_particle_count(Filter::CountRule(Kld{k}));
  const Filter::Particles& set = filter.particles();
  using Set = ParticleSet<Filter::Particles::Block, Filter::Particles::state_size>;
  use(Filter::Scalar(), Filter::has_paths, filter.options(), k.bin_widths, k.error, k.confidence,
      k.least, k.most, Kld{k}.bound(2), Kld{k}(set), Set::Scalar(), Set::State(), Set(set),
      set.size(), set.state_components(), set.state(0), set.weight(0), set.log_weight(0), set.ess(),
      set.heaviest(), set.states(), aligned_mean(filter, 2, 1), aligned_mean(filter, 2, 1, a<V2>()));
  const std::vector<double> values;
  use(Quantiles(values)(0.5), Quantiles(values, values),
      Quantiles(set, [](const auto& x) { return x[0]; }));
}

void shells(const Model& model, const Options& common) {
  using From = Ancestor<Model, Observation, double>;
  const From& from = a<From>();
  const From::State x = from.state();
  use(From::Number(), from.model(), from.inputs(), from.measured(), from.predicted(), from.drawn(),
      from.log_likelihood(x), from.log_transition(x), AtPrediction{}(from), AtPrediction{0.5},
      KalmanLookAhead{}(from));
  use(Auxiliary{model}, Auxiliary{model, common, KalmanLookAhead{}}, Gsmc{model, common},
      Upf{model}, Upf{model, common, EkfCovariance{}}, PfPf{model, Ledh{}},
      PfPf{model, Edh{}, common, UkfCovariance{}}, PfPf{model, ClusteredLedh{}});

  GuidedOptions guided = common;
  use(guided.defensive_share, guided.pending_limit, guided.starts, guided.defer_unread_noise,
      guided.moves, Guided{model}, Guided{model, common}, Guided{model, guided},
      Guided{model, AutomaticFlow{}}, Guided{model, Ledh{}}, Guided{model, Edh{}, guided});
  BlockPfOptions block = common;
  const Partition blocks = consecutive_blocks(2, 1);
  use(block.measurement_blocks, BlockPf{model, blocks}, BlockPf{model, {{0}, {1}}, block});
  DaumHuangOptions daum = common;
  use(daum.feedback, daum.redraw, DaumHuang{model, Edh{}},
      DaumHuang{model, Edh{}, daum, EkfCovariance{}});
  EsrfOptions esrf = common;
  use(esrf.inflation, Esrf{model}, Esrf{model, esrf});
  GpfisOptions gpfis = common;
  GaussianFlowOptions& flow = gpfis;
  flow.steps = Grid::uniform(2);
  flow.steps = StepControl{0.1, 50};
  use(flow.diffusion, flow.weight, GpfisWeight::exact, GpfisWeight::frozen, StepControl{}.tolerance,
      StepControl{}.max_steps, Gpfis{model}, Gpfis{model, gpfis});
  PfApfOptions pfapf = common;
  use(pfapf.proposal_covariance, PfApf{model, Ledh{}}, PfApf{model, Ledh{}, pfapf, EkfCovariance{}});
  SequentialMcmcOptions chain = common;
  McmcPfOptions mcmc = common;
  SmHmcOptions hmc = common;
  use(chain.burn_in, chain.thinning, chain.chains, mcmc.burn_in, mcmc.blocks, mcmc.step_size,
      hmc.burn_in, hmc.leapfrog_steps, hmc.step_size, hmc.fixed_point_iterations, McmcPf{model},
      McmcPf{model, mcmc}, SmHmc{model}, SmHmc{model, hmc});

  MisAuxiliaryOptions mis = common;
  const auto sample = [](const auto& ancestor, auto& /*random*/) { return ancestor.drawn(); };
  const auto density = [](const auto& ancestor, const auto& to) { return ancestor.log_transition(to); };
  const auto own = proposal(sample, density);
  const std::tuple all{TransitionProposal{}, FlowProposal{Ledh{}}, own, scalar_proposal(sample, density)};
  use(mis.weights, mis.power, mis.shares, MisWeights::balance, MisWeights::uniform,
      MisWeights::power, MisWeights::random_mixture, own.sample, own.log_density,
      FlowProposal<Ledh>().flow, MisAuxiliary{model, all}, MisAuxiliary{model, all, mis, NoLookAhead{}});
}

template <class Smoother>
void smoother_members(Smoother& smoother) {
  const typename Smoother::Model& model = smoother.filter().model();
  smoother.predict();
  use(smoother.update(a<V2>()), smoother.update(model.likelihood(), a<V2>(), Gate{0.9}),
      smoother.innovation(a<V2>()), smoother.step(a<V2>()), Smoother(smoother));
}

void inference(const Model& model) {
  FixedLagSmoother lagged{Bootstrap{model}, 2};
  BackwardSmoother backward{Bootstrap{model}};
  RtsSmoother exact{KalmanFilter{model}};
  smoother_members(lagged);
  smoother_members(backward);
  smoother_members(exact);
  const BackwardOptions b{0, 4, 0};
  const SmoothedPaths<Model> paths = backward.sample(b);
  const decltype(lagged)::Particles& old = lagged.particles(1);
  const SmoothedPaths<Model>::Particles& first = paths.particles(0);
  use(old, lagged.steps(), lagged.reach(), lagged.mean(1), lagged.covariance(1), b.paths, b.moves,
      b.seed, backward.steps(), backward.sample(), first, paths.steps(), paths.mean(0),
      paths.covariance(0), paths.acceptance(), exact.smooth()[0].mean);

  const auto make = [&](const VectorXd&, std::uint64_t) { return KalmanFilter{model}; };
  const LikelihoodEstimate likelihood = filter_likelihood(make, std::vector<V2>());
  use(filter_likelihood(make, 2, [](auto& filter, Index) { return filter.step(a<V2>()); }));
  const PmmhOptions p{1000, VectorXd(), 0};
  Pmmh pmmh(Pmmh::LogPrior(), likelihood, a<VectorXd>(), p);
  pmmh.iterate();
  const Chain& chain = pmmh.run(1);
  const ParameterSummary s = chain.summary(0);
  const std::vector<double>& draws = chain.draws[0];
  use(p.warm_up, p.first_steps, p.seed, Pmmh({}, likelihood, a<VectorXd>()), pmmh.chain(),
      pmmh.proposal_root(), pmmh.likelihood_noise(a<VectorXd>()),
      pmmh.likelihood_noise(a<VectorXd>(), 2), chain.log_likelihoods, chain.accepted,
      chain.failures, chain.longest_stall, chain.size(), chain.acceptance(), s.mean, s.deviation,
      s.lower, s.median, s.upper, s.ess, s.r_hat, summarise(draws), summarise(draws, 2),
      chain_ess(draws), split_r_hat(draws), split_r_hat(draws, 2));
}

void acoustic_scenario() {
  using namespace pflow::acoustic;
  const Settings s;
  const Run run = acoustic::simulate(s, 1);
  const State x = true_start();
  const Covariance c = on_every_axis(1, 0, 0, 1);
  const Measurement z = Amplitudes{}(a<Vector<double, 8>>());
  use(targets, sensors, field_size, sensor_x(0), sensor_y(0), s.true_noise, s.assumed_noise,
      s.prior_covariance, s.measurement_variance, s.steps, Settings::of_2015(), Settings::of_2012(),
      c, z, AmplitudesWithJacobian{}(a<Vector<double, 8>>()).second, acoustic::make_model(s, x),
      acoustic::make_model<float>(s, x, Amplitudes{}), positions(x), acoustic::error(x, x),
      run.start, run.prior_mean, run.states, run.measurements);
}

void grid_scenario() {
  using namespace pflow::sensor_grid;
  const LinearModel linear = linear_model(4, 1);
  const SkewedTModel skewed = skewed_t_model(4);
  LaplaceFilter laplace(skewed);
  use(steps, persistence, degrees_of_freedom, skew, side(4), dispersion(4), tiles(4, 1),
      CountRate{}(1.0), a<Map>(), known_start(4), linear, laplace.step(a<VectorXd>()),
      laplace.mean(), laplace.covariance());
}

}  // namespace public_names
