/// @file
/// The particles that a filter shows between a prediction and the next update.
///
/// A control loop reads them after every prediction, so only the new predictions are drawn each
/// time. The result depends only on the filter's state, and never on when it was read before.
#pragma once

#include <pflow/cycle/detail/pending_view.hpp>

namespace pflow::detail {

/// With `ExactMean` the transition is linear, and the mean takes no draws at all.
template <class Model, bool ExactMean>
class PredictedCloud {
  using Block = typename Model::Block;
  using State = typename Model::State;

 public:
  /// The filter's particles have changed.
  void forget() {
    event_ = 0;
    start_.reset();
    is_current_ = false;
  }

  /// If they changed only by their own draws of the oldest prediction, those are also ours.
  void forget_weights() {
    start_.reset();
    is_current_ = false;
  }

  PFLOW_NOINLINE const ParticlesOf<Model>& particles(const Model& model, const Options& options,
                                                     const ParticlesOf<Model>& cloud,
                                                     const Pending<Model>& pending) {
    const std::uint64_t newest = pending.queue.back().event;
    if (is_current_ && event_ == newest) return drawn_;
    Index done = 0;
    while (carries_on_ && done < pending.size() && pending[done].event <= event_) ++done;
    // If the model throws, the draws are left half done.
    event_ = 0;
    carries_on_ = PendingView<Model>{model, options, cloud, pending, drawn_}.draw(done) &&
                  !has_linear_noise<Model>;
    if constexpr (ExactMean) {
      const auto error = subtract(weighted_mean(drawn_, model.space(), options.executor),
                                  mean(model, options, cloud, pending));
      for (Index first = 0; first < drawn_.size(); first += width_of<Block>) {
        drawn_.set_block(first, subtract(drawn_.template block<Block>(first), error));
      }
    }
    event_ = newest;
    is_current_ = true;
    return drawn_;
  }

  /// The weighted mean of `particles`, which are shifted to have it.
  State mean(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             const Pending<Model>& pending) {
    if (!start_) start_ = weighted_mean(cloud, model.space(), options.executor);
    return pending.centre(model, *start_);
  }

 private:
  ParticlesOf<Model> drawn_;
  std::optional<State> start_;
  std::uint64_t event_ = 0;  ///< Of the newest prediction that has been drawn.
  bool is_current_ = false;
  bool carries_on_ = false;
};

}  // namespace pflow::detail
