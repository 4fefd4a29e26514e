/// @file
/// How long `Pmmh` warms up by itself: until the later draws are worth enough independent ones to
/// have given the proposal its shape. Each time that they are not, it goes on for half as long
/// again.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/fitting/chain_diagnostics.hpp>

namespace pflow::detail {

class AutomaticWarmUp {
 public:
  static Index first_length(Index parameters) { return std::max<Index>(400, 120 * parameters); }

  /// For 0 parameters it is off, and asks for nothing.
  explicit AutomaticWarmUp(Index parameters) : draws_(static_cast<std::size_t>(parameters)) {}

  bool is_on() const { return !draws_.empty(); }

  void record(const Eigen::VectorXd& point) {
    for (Index j = 0; j < parameters(); ++j) draws_[j].push_back(point[j]);
  }

  /// Forgets the draws so far, and gives the iterations that are then to come.
  Index restart() {
    for (std::vector<double>& draws : draws_) draws.clear();
    return is_on() ? first_length(parameters()) : 0;
  }

  /// How many more iterations the warm-up needs, at the end of those planned.
  Index extension() const {
    if (!is_on()) return 0;
    const auto length = static_cast<Index>(draws_[0].size());
    if (length >= patience * first_length(parameters())) return 0;
    const auto enough = static_cast<double>(std::max<Index>(50, 5 * parameters()));
    for (const std::vector<double>& draws : draws_) {
      const Index skipped = length / 4;
      if (chain_ess({draws.data() + skipped, length - skipped}) < enough) return length / 2;
    }
    return 0;
  }

  void write(ArchiveWriter& out) const { out.write(draws_); }

  /// It may throw half done.
  void read(ArchiveReader& in, Index count) {
    in.read(draws_);
    bool sound = !is_on() || parameters() == count;
    for (const std::vector<double>& draws : draws_) {
      sound = sound && draws.size() == draws_[0].size() &&
              std::all_of(draws.begin(), draws.end(), is_finite);
    }
    require_sound(sound, "its warm-up is impossible");
  }

 private:
  /// In first lengths. A chain that has not mixed by then has a likelihood that is too noisy or a
  /// posterior far from Gaussian, which no proposal mends and its R-hat shows.
  static constexpr Index patience = 20;

  Index parameters() const { return static_cast<Index>(draws_.size()); }

  std::vector<std::vector<double>> draws_;
};

}  // namespace pflow::detail
