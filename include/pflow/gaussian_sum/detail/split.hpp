/// @file
/// Splits bent pieces until the model is nearly linear across each, or the ceiling is reached.
///
/// For a direction d of one deviation, any s in (0, 1] and a standard normal e,
///
///     N(m, P) = E[ N(m + sqrt(1 - s^2) e d, P - (1 - s^2) d d') ].
///
/// While there is room, e lies on a lattice, which leaves no holes. After that it is drawn.
#pragma once

#include <pflow/gaussian_sum/detail/nodes.hpp>
#include <pflow/gaussian_sum/detail/piece.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail::sum {

struct SplitRules {
  Index ceiling;
  /// Half the sum of a child's bends should fall below this.
  double limit;
  /// If positive, a piece may have only its share by weight of this many children.
  double by_weight = 0;
  /// The log-weight of the best that other terms of the likelihood gave. Lighter pieces get less
  /// room.
  double log_rival = -infinity<double>;
};

template <class Model>
class Splitter {
  using S = typename Model::Scalar;
  using Part = Piece<Model>;
  using Numbers = std::array<double, most_directions>;

 public:
  explicit Splitter(Index room) : pieces(room), children_(room), shares_(room) {}

  List<Part> pieces;

  void start(const Mixture<Model>& mixture) {
    pieces.resize(mixture.size());
    for (std::size_t i = 0; i < mixture.size(); ++i) {
      pieces[i].before = mixture[i];
      pieces[i].travel = 0;
    }
  }

  /// `examine(first)` must fill in the pieces from `first` on. It has been called for all present.
  template <class Examine>
  void refine(const Model& model, const SplitRules& rules, const RandomKey& key,
              const Examine& examine) {
    for (std::uint64_t round = 0; round < most_rounds; ++round) {
      if (std::none_of(pieces.begin(), pieces.end(), [](const Part& p) { return p.bent; })) return;
      const Index first = split(model, rules, key.in_round(round + 1));
      if (first == pieces.count()) return;
      examine(first);
    }
  }

 private:
  static constexpr std::uint64_t most_rounds = 12;
  static constexpr double least_share = 1e-6;
  /// Below this ceiling, a few random children would stand for their parent very badly.
  static constexpr Index least_for_draws = 64;
  /// A narrower child's covariance would be mostly rounding error.
  static constexpr int most_steps = sizeof(S) > 4 ? 100 : 20;

  struct Child {
    Component<Model> component;
    double travel;
  };

  /// One round. Returns where the new pieces begin.
  Index split(const Model& model, SplitRules rules, const RandomKey& key) {
    const Index live = share_out(rules);
    if (live == 0) return pieces.count();
    children_.clear();
    const bool draws = rules.ceiling >= least_for_draws;
    if (2 * live < rules.ceiling || !draws || rules.by_weight > 0) {
      split_on_lattices(
          model, rules,
          static_cast<double>(std::max<Index>(0, (draws ? 2 : 1) * rules.ceiling - live)));
    } else {
      split_at_random(model, rules, RandomStream<double>(key));
    }
    // Filling the gaps from the end moves few pieces.
    for (std::size_t i = pieces.size(); i-- > 0;) {
      if (pieces[i].before.weight > 0) continue;
      if (i + 1 < pieces.size()) pieces[i] = std::move(pieces.back());
      pieces.pop_back();
    }
    const Index first = pieces.count();
    pieces.resize(pieces.size() + children_.size());
    for (Index i = 0; i < children_.count(); ++i) {
      pieces[first + i].before = std::move(children_[i].component);
      pieces[first + i].travel = children_[i].travel;
    }
    return first;
  }

  /// Each piece's promised share of the result. Returns how many have one that matters, and lowers
  /// the ceiling for a rival.
  Index share_out(SplitRules& rules) {
    double top = -infinity<double>;
    for (const Part& piece : pieces) {
      if (is_finite(piece.log_promise)) top = std::max(top, piece.log_promise);
    }
    shares_.clear();
    double total = 0;
    for (const Part& piece : pieces) {
      const bool known = is_finite(piece.log_promise);
      total +=
          shares_.emplace_back(known ? piece.before.weight * std::exp(piece.log_promise - top) : 0);
    }
    if (!(total > 0)) return 0;
    if (is_finite(rules.log_rival)) {
      const double importance = std::min(1.0, 10 * total * std::exp(top - rules.log_rival));
      rules.ceiling =
          static_cast<Index>(static_cast<double>(rules.ceiling) * std::sqrt(importance));
    }
    Index live = 0;
    for (double& share : shares_) live += (share /= total) > least_share ? 1 : 0;
    return live;
  }

  void split_on_lattices(const Model& model, const SplitRules& rules, double room) {
    double claims = 0;
    for (Index i = 0; i < pieces.count(); ++i) {
      Part& piece = pieces[i];
      double& claim = shares_[i];
      // A piece for which the model failed stays, to be reported.
      if (claim <= least_share && !is_nan(piece.log_evidence)) piece.before.weight = 0;
      if (claim <= least_share || !piece.bent) claim = 0;
      if (claim > 0 && rules.by_weight == 0) {
        double bend = 0;
        for (const double part : piece.bends) bend += part / 2;
        claim = std::sqrt(claim * std::log1p(bend));
      }
      claims += claim;
    }
    const double each = rules.by_weight > 0 ? std::min(rules.by_weight, room) : room / claims;
    for (Index i = 0; i < pieces.count(); ++i) {
      if (shares_[i] > 0) lattice(model, pieces[i], 1 + each * shares_[i], rules.limit);
    }
  }

  /// The narrowing by a row of 2 `steps` + 1 children, which stand two of their deviations apart.
  static double narrowing(int steps) {
    const double reach = std::min(4.0, 2 + 0.35 * steps);
    return reach / std::sqrt(4.0 * steps * steps + reach * reach);
  }

  void lattice(const Model& model, Part& parent, double most, double limit) {
    std::array<int, most_directions> steps{};
    Numbers left = parent.bends;
    Numbers kept{1, 1, 1, 1};
    double count = 1;
    while (left[0] + left[1] + left[2] + left[3] > 2 * limit) {
      const auto j = std::max_element(left.begin(), left.end()) - left.begin();
      count *= (2.0 * steps[j] + 3) / (2.0 * steps[j] + 1);
      if (count > most || steps[j] == most_steps) break;
      kept[j] = narrowing(++steps[j]);
      left[j] = parent.bends[j] * square(square(kept[j]));
    }
    if (steps == std::array<int, most_directions>{}) return;
    const Index first = children_.count();
    children_.push_back({narrowed(parent, kept), parent.travel});
    parent.before.weight = 0;
    // On a curved space each child must be one step from its parent, so the steps are added first.
    offsets_.assign(1, zeros<Tangent<Model>>(model.tangents()));
    for (int j = 0; j < most_directions; ++j) {
      if (steps[j] > 0) spread(first, parent.directions[j], steps[j], kept[j]);
    }
    for (Index i = first; i < children_.count(); ++i) {
      children_[i].component.mean = model.space().plus(parent.before.mean, offsets_[i - first]);
    }
  }

  /// Makes a row of each child from `first` on. Its offsets have a variance of exactly 1 - s^2.
  void spread(Index first, const Tangent<Model>& direction, int steps, double s) {
    std::array<double, most_steps + 1> weights;
    // In deviations of the offsets. A wider gap would give a short row the wrong kurtosis.
    const double gap = std::min(2 * s / std::sqrt(1 - s * s), std::sqrt(3.0));
    double total = -1;
    double squares = 0;
    for (int k = 0; k <= steps; ++k) {
      weights[k] = std::exp(-square(gap * k) / 2);
      total += 2 * weights[k];
      squares += 2 * weights[k] * k * k;
    }
    const double spacing = std::sqrt((1 - s * s) * total / squares);
    for (Index i = first, end = children_.count(); i < end; ++i) {
      children_[i].component.weight /= total;
      for (int k = -steps; k <= steps; ++k) {
        if (k == 0) continue;
        children_.push_back(children_[i]);
        children_.back().component.weight *= weights[std::abs(k)];
        children_.back().travel += square(spacing * k);
        offsets_.push_back(add(offsets_[i - first], scaled(S(spacing * k), direction)));
      }
    }
  }

  /// Picks pieces in proportion to the roots of their shares. Copies that are not bent stay one.
  void split_at_random(const Model& model, const SplitRules& rules, RandomStream<double> random) {
    double bent = 0;
    double total = 0;
    for (Index i = 0; i < pieces.count(); ++i) {
      bent += pieces[i].bent ? shares_[i] : 0;
      total += shares_[i] = std::sqrt(shares_[i]);
    }
    if (bent < 0.01) return;
    double reached = random.uniform();
    for (Index i = 0; i < pieces.count(); ++i) {
      Part& piece = pieces[i];
      if (is_nan(piece.log_evidence)) continue;
      const double expected = shares_[i] / total * static_cast<double>(rules.ceiling);
      const auto picks = static_cast<Index>(reached += expected);
      reached -= static_cast<double>(picks);
      piece.before.weight = picks == 0 ? 0 : piece.before.weight / std::min(expected, 1.0);
      if (picks > 0 && piece.bent) draw(model, piece, picks, rules.limit, random);
    }
  }

  void draw(const Model& model, Part& parent, Index count, double limit,
            RandomStream<double>& random) {
    const auto top = std::max_element(parent.bends.begin(), parent.bends.end());
    Numbers kept{1, 1, 1, 1};
    Numbers place{};
    Numbers step{};
    for (int j = 0, others = 0; j < most_directions; ++j) {
      if (parent.bends[j] <= std::max(limit / 2, *top / 20)) continue;
      kept[j] = std::clamp(std::sqrt(std::sqrt(limit / (2 * parent.bends[j]))), 0.5, 0.8);
      place[j] = random.uniform();
      step[j] = &parent.bends[j] == &*top ? 1 / static_cast<double>(count) : stride(others++);
    }
    Child child{narrowed(parent, kept), 0};
    child.component.weight /= static_cast<double>(count);
    const double* const normal = normal_nodes(most_quantiles);
    for (Index k = 0; k < count; ++k) {
      auto offset = zeros<Tangent<Model>>(model.tangents());
      child.travel = parent.travel;
      for (int j = 0; j < most_directions; ++j) {
        if (kept[j] == 1) continue;
        const auto slice = static_cast<Index>((place[j] += step[j]) * most_quantiles);
        const double length = std::sqrt(1 - square(kept[j])) * normal[slice % most_quantiles];
        offset = add(offset, scaled(S(length), parent.directions[j]));
        child.travel += length * length;
      }
      child.component.mean = model.space().plus(parent.before.mean, offset);
      children_.push_back(child);
    }
    parent.before.weight = 0;
  }

  static Component<Model> narrowed(const Part& parent, const Numbers& kept) {
    Component<Model> child = parent.before;
    child.clock = {};
    for (int j = 0; j < most_directions; ++j) {
      if (kept[j] < 1) add_square(child.covariance, S(square(kept[j]) - 1), parent.directions[j]);
    }
    return child;
  }

  List<Child> children_;
  List<double> shares_;
  List<Tangent<Model>> offsets_{static_cast<Index>(shares_.capacity())};
};

}  // namespace pflow::detail::sum
