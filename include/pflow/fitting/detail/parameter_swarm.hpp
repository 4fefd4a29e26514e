/// @file
/// The particles of iterated filtering: states, and parameters that take a random walk.
///
/// A model is built from plain numbers, so a lane can hold only particles with the same parameters.
/// Eight particles therefore form a group, which is a small filter of its own. Groups are resampled
/// by their mean weight, and then the states within each by theirs. So every pair of parameters and
/// state leaves as many copies, on average, as in a filter without groups.
#pragma once

#include <numeric>
#include <pflow/exec/executor.hpp>
#include <pflow/fitting/bounds.hpp>
#include <pflow/fitting/detail/particle_history.hpp>
#include <pflow/fitting/detail/whole_series.hpp>
#include <pflow/particles/detail/weights.hpp>
#include <pflow/particles/resamplers.hpp>

namespace pflow::detail {

struct SwarmPass {
  double log_likelihood = 0;
  /// Of the free numbers, over all groups and steps. The last step's alone would lean towards the
  /// last measurements.
  Eigen::VectorXd mean;
  Index impossible = -1;  ///< The last measurement that no particle could explain.
};

/// `Series` is a `WholeSeries`. It refers to all that it is given, but for the start.
template <class MakeModel, class Series>
class ParameterSwarm {
  using Model = ModelFrom<MakeModel>;
  /// The same on every processor, so that the width of a lane does not change the method.
  static constexpr int group = 8;
  static constexpr int width = std::min(width_of<typename Model::Block>, group);
  using T = LaneOf<typename Model::Scalar, width>;
  using States = Vector<T, Model::state_size>;

 public:
  ParameterSwarm(const MakeModel& make_model, const Series& series, const Bounds& bounds,
                 const Eigen::VectorXd& start, Index particles, const Executor& executor)
      : make_model_(make_model),
        series_(series),
        bounds_(bounds),
        executor_(executor),
        groups_(task_count(particles, group)),
        free_(start.replicate(1, groups_)),
        parents_free_(free_),
        states_(groups_ * group, make_model(bounded(bounds, start)).states(), 1, false),
        shares_(static_cast<std::size_t>(groups_)),
        parents_shares_(shares_),
        parents_(shares_.size()) {
    weights_.resize(groups_);
  }

  void shift(const Eigen::VectorXd& move) { free_.colwise() += move; }

  /// Over all the data. The parameters step by the `first` deviations before the states are drawn
  /// from the prior, and by the `later` ones before each prediction.
  SwarmPass pass(RandomKey key, const Eigen::VectorXd& first, const Eigen::VectorXd& later) {
    SwarmPass result{0, Eigen::VectorXd::Zero(free_.rows())};
    std::iota(parents_.begin(), parents_.end(), ParticleIndex{0});
    key.purpose = Purpose::prior;
    for (Index t = 0; t < series_.steps(); ++t, ++key.step) {
      free_.swap(parents_free_);
      shares_.swap(parents_shares_);
      for_each_range(executor_, groups_, heavy_grain / 2, [&](Index begin, Index end) {
        Eigen::VectorXd parameters(free_.rows());
        for (Index g = begin; g < end; ++g) advance(key, t, g, t == 0 ? first : later, parameters);
      });
      if (t == 0) continue;
      const double total = weights_.normalise(serial_);
      if (is_nan(total)) refuse_model(t);
      result.log_likelihood += total - std::log(static_cast<double>(groups_));
      if (!is_finite(total)) result.impossible = t - 1;
      resample(key, is_finite(total));
      Eigen::VectorXd mean = Eigen::VectorXd::Zero(free_.rows());
      for (const ParticleIndex parent : parents_) mean += free_.col(parent) - free_.col(0);
      mean = free_.col(0) + mean / static_cast<double>(groups_);
      result.mean += (mean - result.mean) / static_cast<double>(t);
    }
    // The next pass draws its states afresh, and takes only the parameters.
    for (Index g = 0; g < groups_; ++g) parents_free_.col(g) = free_.col(parents_[g]);
    free_.swap(parents_free_);
    return result;
  }

 private:
  /// A group's weights, as running sums that end in 1.
  using Shares = std::array<double, group>;

  /// Takes group g to step t.
  void advance(const RandomKey& key, Index t, Index g, const Eigen::VectorXd& deviations,
               Eigen::VectorXd& parameters) {
    const Index parent = parents_[g];
    RandomStream<double> random(key.with(Purpose::move), g);
    for (Index j = 0; j < free_.rows(); ++j) {
      free_(j, g) = parents_free_(j, parent) + deviations[j] * random.normal();
      parameters[j] = bounds_[j].bounded(free_(j, g));
    }
    const Model model = make_model_(std::as_const(parameters));
    Shares logs{};
    if (t == 0) {
      for (Index first = g * group; first < (g + 1) * group; first += width)
        states_.set(0, first, States(model.prior().template sample<T>(model.space(), key, first)));
      return weigh(g, logs);
    }

    // Systematic resampling within the parent's group.
    std::array<ParticleIndex, group> picks{};
    const double offset = random.uniform();
    for (int i = 0; i < group; ++i) {
      picks[i] = static_cast<ParticleIndex>(parent * group);
      for (int k = 0; k + 1 < group; ++k)
        picks[i] += parents_shares_[parent][k] * group <= i + offset ? 1 : 0;
    }
    const auto* z = series_.measurement(t);
    std::optional<decltype(model.observe(model.likelihood(), *z))> observation;
    if (z != nullptr && !informs(observation.emplace(model.observe(model.likelihood(), *z))))
      observation.reset();
    using Read = typename decltype(observation)::value_type::Read;
    for (int i = 0; i < group; i += width) {
      const States before = states_.gather(t - 1, &picks[i]);
      const States x = model.propagate(before, series_.input(t), key, g * group + i);
      const auto is_alive = finite_entries(x);
      states_.set(t, g * group + i, blend(is_alive, x, before));
      const T log = observation ? T(observation->log_density(Read::read(x))) : T(0);
      const auto each = to_array(select(is_alive, log, T(-infinity<T>)));
      std::copy(each.begin(), each.end(), logs.begin() + i);
    }
    weigh(g, logs);
  }

  /// From the log weights of its particles. If all are impossible, they count as equal.
  void weigh(Index g, const Shares& logs) {
    double top = -infinity<double>;
    for (const double log : logs) top = is_nan(top) || log <= top ? top : log;
    using Wide = LaneOf<double, std::min(width_of<LongLane>, group)>;
    Shares& shares = shares_[g];
    shares.fill(1);
    for (int i = 0; is_finite(top) && i < group; i += width_of<Wide>)
      store(Wide(exp(max(Wide(load<Wide>(&logs[i]) - top), Wide(-700)))), &shares[i]);
    std::partial_sum(shares.begin(), shares.end(), shares.begin());
    const double total = shares.back();
    for (double& share : shares) share /= total;
    weights_.set_log(g, top + std::log(total / group));
  }

  /// A measurement that is impossible everywhere leaves all groups.
  void resample(const RandomKey& key, bool is_possible) {
    if (!is_possible) return std::iota(parents_.begin(), parents_.end(), ParticleIndex{0});
    RandomStream<double> random(key.with(Purpose::resampling));
    Systematic{}(weights_.relative(), random, parents_);
  }

  [[noreturn]] PFLOW_COLD void refuse_model(Index t) const {
    const Index g = weights_.first_invalid();
    refuse(to_text("the log-likelihood of measurement ", t - 1).c_str(),
           weights_.unnormalised_log(g),
           to_text("the model must be valid within options.bounds, and its parameters are ",
                   Eigen::RowVectorXd(bounded(bounds_, free_.col(g)).transpose())));
  }

  const MakeModel& make_model_;
  const Series& series_;
  const Bounds& bounds_;
  const Executor& executor_;
  Index groups_;
  Eigen::MatrixXd free_;  ///< A column for each group.
  Eigen::MatrixXd parents_free_;
  ParticleHistory<T, Model::state_size> states_;
  std::vector<Shares> shares_;
  std::vector<Shares> parents_shares_;
  std::vector<ParticleIndex> parents_;
  Weights<T> weights_;
  Executor serial_;
};

}  // namespace pflow::detail
