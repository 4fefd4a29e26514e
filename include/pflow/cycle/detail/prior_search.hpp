/// @file
/// An update from fresh draws of a wide prior, with more draws than the filter has room for.
///
/// A sharp likelihood may have peaks so small that few draws, or none, fall on each. The peaks'
/// weights are then a matter of luck, which no later update mends. So rounds of draws are weighed
/// until enough lie near the top, and the memory is bounded by priority sampling: of the draws with
/// weights w and uniform numbers u, those with the largest w / u are kept, each with the weight
/// max(w, t), where t is the largest w / u that was not kept. Every sum of weights stays unbiased.
#pragma once

#include <pflow/cycle/detail/cycle.hpp>

namespace pflow::detail {

template <class State>
class PrioritySample {
 public:
  struct Draw {
    State state;
    double log_weight;
    double log_priority;
  };

  explicit PrioritySample(Index capacity) : capacity_(capacity) {}

  /// Offers the particles, with weights that add up to exp(`log_total`).
  template <class Particles>
  void offer(const Particles& particles, double log_total, RandomStream<double> random) {
    const double threshold = std::exp(log_threshold_ - log_total);
    for (Index i = 0; i < particles.size(); ++i) {
      const double u = random.uniform();
      if (particles.weight(i) <= u * threshold) continue;
      const double log_weight = particles.log_weight(i) + log_total;
      draws_.push_back({particles.state(i), log_weight, log_weight - std::log(u)});
    }
    if (static_cast<Index>(draws_.size()) <= capacity_) return;
    const auto cut = draws_.begin() + capacity_;
    std::nth_element(draws_.begin(), cut, draws_.end(),
                     [](const Draw& a, const Draw& b) { return a.log_priority > b.log_priority; });
    log_threshold_ = cut->log_priority;
    draws_.erase(cut, draws_.end());
  }

  const std::vector<Draw>& draws() const { return draws_; }
  double log_weight(const Draw& draw) const { return std::max(draw.log_weight, log_threshold_); }

 private:
  Index capacity_;
  double log_threshold_ = -infinity<double>;
  std::vector<Draw> draws_;
};

/// Counts the draws near the likelihood's top, as the sum of (w / largest w)^4. The power stands
/// for the next few updates, which will sharpen the peaks that much.
class TopCount {
 public:
  template <class Particles>
  void add(const Particles& particles, double log_total) {
    double sum = 0;
    for (const double relative : particles.weights().relative()) sum += square(square(relative));
    const double log_top = log_total - std::log(particles.weights().relative_total());
    const double higher = std::max(log_top_, log_top);
    count_ = count_ * std::exp(4 * (log_top_ - higher)) + sum * std::exp(4 * (log_top - higher));
    log_top_ = higher;
  }

  /// With twenty, two equal peaks get weights within about 0.1 of a half.
  bool suffices() const { return count_ >= 20; }

 private:
  double log_top_ = std::numeric_limits<double>::lowest() / 8;
  double count_ = 0;
};

template <class Model, class Proposal>
class PriorSearch {
  using Host = Cycle<Model, Proposal>;
  using Particles = ParticlesOf<Model>;
  using State = typename Model::State;

 public:
  /// Improves the first update of the model's own prior, whose first round has been made.
  static void refine_start(const OpenUpdate& update, Index rounds) {
    Host& host = *static_cast<Host*>(update.cycle);
    const Particles& children = host.buffers_.children;
    if (host.keeps_paths_ || !is_weighed(update.report)) return;
    PriorSearch search(update, children.size());
    if (update.report.ok()) search.top_.add(children, update.report.log_likelihood);
    if (search.top_.suffices() || rounds == 1) return;
    search.take(update.report);
    search.earlier_ = host.now_.since_prior;
    if (search.run(host.model_.prior(), rounds)) search.conclude({}, 1);
  }

  /// Gives `count` draws of `prior` this share of the probability before the update.
  template <class Prior>
  static void mix_in(const OpenUpdate& update, const Prior& prior, double share, Index count,
                     Index rounds) {
    const Report first = update.report;
    PriorSearch search(update, count);
    const Particles old = first.ok() ? search.host_.buffers_.children : Particles{};
    if (!search.run(prior, rounds)) return;
    search.conclude(old, share);
    if (!update.report.ok()) return;
    update.report.added_draws = first.added_draws + count;
    // The share was chosen after seeing the measurement, so it has no place in its likelihood.
    if (first.ok()) update.report.log_likelihood = first.log_likelihood;
  }

  /// Fills `draws` from the random streams of `key`, and leaves their weights unspecified.
  template <class Prior>
  static void draw(const Host& host, const Prior& prior, const RandomKey& key, Index count,
                   Particles& draws) {
    using Block = typename Model::Block;
    const Executor& executor = host.options_.executor;
    draws.resize(executor.share(count), host.model_.states());
    for_each_block<width_of<Block>>(executor, count, light_grain, [&](Index first) {
      draws.set_block(first, prior.template sample<Block>(host.model_.space(), key, first));
    });
  }

 private:
  PriorSearch(const OpenUpdate& update, Index count)
      : update_(update), host_(*static_cast<Host*>(update.cycle)), count_(count), sample_(count) {}

  static bool is_weighed(const Report& report) {
    return report.ok() || report.status == Status::impossible;
  }

  /// Each round has a seed of its own, so that the process noise differs too.
  std::uint64_t seed_of_round() const {
    constexpr std::uint64_t odd = 0x9E3779B97F4A7C15ULL;
    return (host_.options_.seed + odd * static_cast<std::uint64_t>(rounds_ + 1)) * odd +
           host_.now_.progress.events;
  }

  /// Takes in the children of a round.
  void take(const Report& report) {
    if (report.ok()) {
      sample_.offer(host_.buffers_.children, report.log_likelihood,
                    RandomStream<double>({seed_of_round(), 0, Purpose::resampling}));
      last_ = report;
    }
    ++rounds_;
  }

  /// Returns false, with the cause in the update's report, if the model fails.
  template <class Prior>
  bool run(const Prior& prior, Index rounds) {
    typename Host::Current fresh;
    while (rounds_ < rounds && !top_.suffices()) {
      fresh.pending = host_.now_.pending;
      fresh.pending.queue.insert(fresh.pending.queue.begin(), earlier_.begin(), earlier_.end());
      fresh.progress = {host_.now_.progress.events, host_.now_.progress.steps, 0, 0, false};
      const std::uint64_t seed = seed_of_round();
      draw(host_, prior, {seed, 0, Purpose::prior}, count_, fresh.cloud);
      fresh.cloud.weights().assign_equal(host_.options_.executor);
      host_.proposal_.start(host_.model_, host_.options_, fresh.cloud, false, fresh.carry);
      const Report report = update_from(fresh, seed);
      if (!is_weighed(report)) {
        update_.report = report;
        return false;
      }
      if (report.ok()) top_.add(host_.buffers_.children, report.log_likelihood);
      take(report);
    }
    return true;
  }

  Report update_from(typename Host::Current& state, std::uint64_t seed) const {
    const auto exchange = [&] {
      std::swap(host_.now_, state);
      std::swap(host_.options_.seed, seed);
    };
    exchange();
    try {
      for (std::size_t k = 0; k < earlier_.size(); ++k) host_.draw_oldest_prediction();
      const Report report = update_.repeat(update_, count_);
      exchange();
      return report;
    } catch (...) {
      exchange();
      throw;
    }
  }

  /// Makes the update's children of the `old` ones, which may be none, and the sample.
  void conclude(const Particles& old, double share) const {
    const auto& draws = sample_.draws();
    const Index size = old.size() + static_cast<Index>(draws.size());
    if (size == 0) return;
    Report& report = update_.report;
    Particles& children = host_.blank(size);
    constexpr Index width = width_of<typename Model::Block>;
    for (Index i = 0; i < task_count(size, width) * width; ++i) {
      const Index k = std::min(i, size - 1);
      children.set_block(i, k < old.size() ? old.state(k) : State(draws[k - old.size()].state));
    }
    for (Index i = 0; i < old.size(); ++i) {
      children.weights().set_log(i, old.log_weight(i) + report.log_likelihood + std::log1p(-share));
    }
    const double log_share = std::log(share / static_cast<double>(rounds_));
    for (Index i = old.size(); i < size; ++i) {
      children.weights().set_log(i, sample_.log_weight(draws[i - old.size()]) + log_share);
    }
    if (!report.ok()) report = last_;
    report.log_likelihood = children.weights().normalise(host_.options_.executor);
    report.ess = children.ess();
    host_.proposal_.start(host_.model_, host_.options_, children, false, host_.next_carry_);
  }

  const OpenUpdate& update_;
  Host& host_;
  Index count_;
  Index rounds_ = 0;
  /// The predictions between the prior and those that are pending.
  std::vector<PendingPrediction<Model>> earlier_;
  Report last_;
  TopCount top_;
  PrioritySample<State> sample_;
};

}  // namespace pflow::detail
