/// @file
/// Keeps a mixture small: drops the negligible, merges the alike, and thins the rest.
///
/// A merge keeps the weight, mean and covariance of what it joins. Thinning is at random, and keeps
/// each component's weight on average (Fearnhead and Clifford 2003).
#pragma once

#include <optional>
#include <pflow/gaussian_sum/detail/mixture.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail::sum {

template <class Model>
class Reducer {
  using S = typename Model::Scalar;
  using Component = sum::Component<Model>;
  using Covariance = typename Model::Covariance;
  using Root = Cholesky<S, Model::tangent_size>;

 public:
  explicit Reducer(Index room) : by_weight_(room), by_place_(room), claimed_(room), hosts_(room) {}

  /// Leaves at most `ceiling` components, whose weights add up to 1. Returns their sum before.
  /// Beyond the heaviest `wanted`, only those stay that no other is near.
  double reduce(const Model& model, Mixture<Model>& mixture, Index ceiling, Index wanted,
                const RandomKey& key) {
    const double total = normalise(mixture);
    if (mixture.size() == 1) return total;
    mixture.drop([](const Component& c) { return c.weight < rule::least_weight; });
    merge(model, mixture);
    if (wanted < std::min(ceiling, mixture.count())) merge_light(model, mixture, wanted);
    if (mixture.count() > ceiling) thin(mixture, ceiling, RandomStream<double>(key).uniform());
    normalise(mixture);
    return total;
  }

 private:
  using Keyed = std::pair<double, Index>;

  struct Host {
    Index index;
    Root root;
    double log_determinant;
  };

  /// Each component, from heavy to light, absorbs its unclaimed neighbours by matching moments.
  void merge(const Model& model, Mixture<Model>& mixture) {
    const Index axis = sort_by_place(model, mixture);
    const Index count = mixture.count();
    by_weight_.clear();
    for (Index k = 0; k < count; ++k)
      by_weight_.emplace_back(-mixture[by_place_[k].second].weight, k);
    std::sort(by_weight_.begin(), by_weight_.end());
    claimed_.assign(mixture.size(), 0);
    for (const Keyed& next : by_weight_) {
      const Index at = next.second;
      if (std::exchange(claimed_[at], 1) != 0) continue;
      Component& host = mixture[by_place_[at].second];
      const double width =
          std::sqrt(rule::merge_distance * std::max(host.covariance(axis, axis), S(0)));
      Group group;
      for (const Index side : {-1, 1}) {
        for (Index k = at + side; k >= 0 && k < count; k += side) {
          if (std::abs(by_place_[k].first - by_place_[at].first) > width) break;
          if (claimed_[k] == 0 &&
              absorb(model, host, mixture[by_place_[k].second], S(rule::merge_distance), group))
            claimed_[k] = 1;
        }
      }
      group.finish(model, host);
    }
    mixture.drop([](const Component& c) { return c.weight == 0; });
  }

  /// Each component after the heaviest `wanted` joins the one under which its mean is likeliest,
  /// unless even that is far from it.
  void merge_light(const Model& model, Mixture<Model>& mixture, Index wanted) {
    by_weight_.clear();
    for (Index k = 0; k < mixture.count(); ++k) by_weight_.emplace_back(-mixture[k].weight, k);
    std::sort(by_weight_.begin(), by_weight_.end());
    hosts_.clear();
    for (const Keyed& next : by_weight_) {
      Component& guest = mixture[next.second];
      if (hosts_.count() >= wanted && join_likeliest(model, mixture, guest)) continue;
      const Root root = padded_root(guest.covariance);
      hosts_.push_back({next.second, root, root.regular() ? 2 * root.log_determinant() : 0});
    }
    mixture.drop([](const Component& c) { return c.weight == 0; });
  }

  bool join_likeliest(const Model& model, Mixture<Model>& mixture, Component& guest) const {
    Keyed best{infinity<double>, -1};
    for (const Host& host : hosts_) {
      const Component& other = mixture[host.index];
      if (other.mode != guest.mode || host.log_determinant >= best.first) continue;
      const double distance = squared_norm(
          host.root.forward(Tangent<Model>(model.space().minus(guest.mean, other.mean))));
      if (distance < rule::light_merge_distance)
        best = std::min(best, {host.log_determinant + distance, host.index});
    }
    if (best.second < 0) return false;
    Component& host = mixture[best.second];
    Group group;
    group.take(host, guest, model.space().minus(guest.mean, host.mean));
    group.finish(model, host);
    return true;
  }

  /// Sorts along the axis with the most spread for the components' width, and returns it.
  Index sort_by_place(const Model& model, const Mixture<Model>& mixture) {
    const auto& origin = heaviest(mixture).mean;
    auto spread = zeros<Tangent<Model>>(model.tangents());
    auto width = spread;
    for (const Component& c : mixture) {
      const Tangent<Model> offset = model.space().minus(c.mean, origin);
      for (Index i = 0; i < offset.size(); ++i) {
        spread[i] += std::abs(offset[i]);
        width[i] += std::sqrt(std::max(c.covariance(i, i), S(0)));
      }
    }
    Index axis = 0;
    for (Index i = 1; i < spread.size(); ++i) {
      if (spread[axis] <= 0 || spread[i] * width[axis] > spread[axis] * width[i]) axis = i;
    }
    by_place_.clear();
    for (Index k = 0; k < mixture.count(); ++k) {
      by_place_.emplace_back(model.space().minus(mixture[k].mean, origin)[axis], k);
    }
    std::sort(by_place_.begin(), by_place_.end());
    return axis;
  }

  /// What a host needs once a neighbour comes close. The moments are in its tangent space.
  struct Group {
    std::optional<Root> root;
    std::optional<std::pair<Tangent<Model>, Covariance>> moments;

    void take(Component& host, Component& guest, const Tangent<Model>& offset) {
      if (!moments) moments.emplace(zeros<Tangent<Model>>(offset.size()), host.covariance);
      host.weight += guest.weight;
      mix_in(moments->first, moments->second, S(guest.weight / host.weight), offset,
             guest.covariance);
      guest.weight = 0;
    }

    void finish(const Model& model, Component& host) const {
      if (!moments) return;
      host.mean = model.space().plus(host.mean, moments->first);
      host.covariance = moments->second;
    }
  };

  /// With a little width in every direction, so that an offset where there is none counts as long.
  static Root padded_root(const Covariance& p) {
    const S padding = 1 + 32 * static_cast<S>(p.rows()) * epsilon<S>;
    return Root(p.rows(), [&](Index i, Index j) { return i == j ? padding * p(i, i) : p(i, j); });
  }

  /// Takes `guest` in if d' P^-1 d + tr (P^-1 P_guest - I)^2 / 2 is small, for their offset d.
  static bool absorb(const Model& model, Component& host, Component& guest, S limit, Group& group) {
    if (host.mode != guest.mode) return false;
    const Covariance& own = host.covariance;
    const Tangent<Model> offset = model.space().minus(guest.mean, host.mean);
    const Index n = offset.size();
    // A marginal is no further off than the whole, and costs far less.
    const S widest = 1 + std::sqrt(2 * limit);
    for (Index i = 0; i < n; ++i) {
      if (square(offset[i]) > limit * own(i, i) || guest.covariance(i, i) > widest * own(i, i))
        return false;
    }
    if (!group.root) group.root = padded_root(own);
    S distance = squared_norm(group.root->forward(offset));
    if (!(distance < limit)) return false;
    const Covariance change =
        group.root->forward(transposed(group.root->forward(subtract(guest.covariance, own))));
    for (Index i = 0; i < change.size(); ++i) distance += square(change(i)) / 2;
    if (!(distance < limit)) return false;
    group.take(host, guest, offset);
    return true;
  }

  /// Fearnhead and Clifford (2003): keeps the heavy, and draws among the light without copies.
  void thin(Mixture<Model>& mixture, Index ceiling, double uniform) {
    by_weight_.clear();
    double rest = 0;
    for (const Component& c : mixture) {
      by_weight_.emplace_back(-c.weight, 0);
      rest += c.weight;
    }
    std::sort(by_weight_.begin(), by_weight_.end());
    Index places = ceiling;
    for (; places > 1 && -by_weight_[ceiling - places].first * static_cast<double>(places) >= rest;
         --places) {
      rest += by_weight_[ceiling - places].first;
    }
    const double level = rest / static_cast<double>(places);
    Comb comb(uniform);
    for (Component& c : mixture) {
      if (c.weight < level) c.weight = comb.picks(c.weight / level) > 0 ? level : 0;
    }
    mixture.drop([](const Component& c) { return c.weight == 0; });
    if (mixture.count() > ceiling) mixture.pop_back();  // only rounding can leave one over
  }

  List<Keyed> by_weight_;
  List<Keyed> by_place_;
  List<std::uint8_t> claimed_;
  List<Host> hosts_;
};

}  // namespace pflow::detail::sum
