/// @file
/// Splits bent pieces until the model is nearly linear across each, or the ceiling is reached.
///
/// For a direction d of one deviation, any s in (0, 1] and a standard normal e,
///
///     N(m, P) = E[ N(m + sqrt(1 - s^2) e d, P - (1 - s^2) d d') ].
///
/// While there is room, e lies on a lattice, which leaves no holes. After that it is drawn, unless
/// the pieces are far too coarse: draws would then leave a few narrow guesses, so they stay wide.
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
  /// A lower limit for a piece that holds all of the result. It loosens as the share falls.
  double fine_limit = infinity<double>;
  /// Whether the posterior is known to have few peaks. A wide prior's pieces may then fill the
  /// ceiling on their way there, but draws among them lose no peak.
  bool has_few_peaks = false;

  double limit_for(double share) const { return std::min(limit, fine_limit / std::sqrt(share)); }
};

template <class Model>
class Splitter {
  using S = typename Model::Scalar;
  using Part = Piece<Model>;
  using Numbers = std::array<double, rule::most_directions>;

 public:
  explicit Splitter(Index room) : pieces(room), children_(room), shares_(room) {}

  List<Part> pieces;
  /// Whether a round since `start` found no room for lattices.
  bool was_full = false;
  /// Whether the ceiling has been far too low, and the pieces have not thinned out since. Draws
  /// would then lose most peaks, so pieces stay wide instead. It lasts from step to step.
  bool crowded = false;

  void start(const Mixture<Model>& mixture) {
    was_full = false;
    pieces.resize(mixture.size());
    for (std::size_t i = 0; i < mixture.size(); ++i) {
      pieces[i].before = mixture[i];
      pieces[i].travel = pieces[i].reach = 0;
    }
  }

  /// `examine(first)` must fill in the pieces from `first` on. It has been called for all present.
  template <class Examine>
  void refine(const Model& model, const SplitRules& rules, const RandomKey& key,
              const Examine& examine) {
    for (std::uint64_t round = 0; round < rule::most_rounds; ++round) {
      if (std::none_of(pieces.begin(), pieces.end(), [](const Part& p) { return p.splits(); }))
        return;
      const Index first = split(model, rules, key.in_round(round + 1));
      if (first == pieces.count()) return;
      examine(first);
    }
  }

 private:
  static constexpr int most_steps = sizeof(S) > 4 ? rule::most_steps : rule::most_steps_in_float;

  struct Child {
    Component<Model> component;
    double travel;
  };

  /// One round. Returns where the new pieces begin.
  Index split(const Model& model, SplitRules rules, const RandomKey& key) {
    const Index live = share_out(rules);
    if (live == 0) return pieces.count();
    children_.clear();
    const auto has_more_than = [&](double share) {
      return static_cast<double>(live) >= share * static_cast<double>(rules.ceiling);
    };
    const bool is_full = has_more_than(rule::full_share);
    was_full |= is_full;
    if (is_full && !rules.has_few_peaks && gross_share() > rule::most_gross_share_for_draws)
      crowded = true;
    if (!has_more_than(rule::roomy_share)) crowded = false;
    if (!is_full || rules.by_weight > 0 || crowded) {
      split_on_lattices(model, rules,
                        static_cast<double>(std::max<Index>(0, 2 * rules.ceiling - live)));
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
      pieces[first + i].reach = 0;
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
      const double importance =
          std::min(1.0, total * std::exp(top - rules.log_rival) / rule::rival_share);
      rules.ceiling =
          static_cast<Index>(static_cast<double>(rules.ceiling) * std::sqrt(importance));
    }
    Index live = 0;
    for (Index i = 0; i < pieces.count(); ++i) {
      live += (shares_[i] /= total) > rule::least_share ? 1 : 0;
      if (pieces[i].splits() && pieces[i].bend() <= rules.limit_for(shares_[i]))
        pieces[i].treatment = Treatment::kalman_step;
    }
    return live;
  }

  double gross_share() const {
    double gross = 0;
    for (Index i = 0; i < pieces.count(); ++i) {
      if (pieces[i].splits() && pieces[i].bend() > rule::gross_bend) gross += shares_[i];
    }
    return gross;
  }

  void split_on_lattices(const Model& model, const SplitRules& rules, double room) {
    const auto claim_of = [&](Index i) {
      if (shares_[i] <= rule::least_share || !pieces[i].splits()) return 0.0;
      return rules.by_weight > 0 ? shares_[i]
                                 : std::sqrt(shares_[i] * std::log1p(pieces[i].bend()));
    };
    double claims = 0;
    for (Index i = 0; i < pieces.count(); ++i) {
      claims += claim_of(i);
      // A piece for which the model failed stays, to be reported.
      if (shares_[i] <= rule::least_share && !is_nan(pieces[i].log_evidence))
        pieces[i].before.weight = 0;
    }
    const double each = rules.by_weight > 0 ? std::min(rules.by_weight, room) : room / claims;
    for (Index i = 0; i < pieces.count(); ++i) {
      const double claim = claim_of(i);
      if (claim > 0)
        lattice(model, pieces[i],
                rows_for(pieces[i], 1 + each * claim, rules.limit_for(shares_[i]),
                         rules.by_weight == 0));
    }
  }

  /// A row of children along one direction, which stand two of their own deviations apart.
  struct ChildRow {
    /// The children to either side of the middle that give the narrowing, and all of them.
    int steps = 0;
    int length = 0;
    double kept = 1;

    ChildRow() = default;
    ChildRow(int count, double reach) : steps(count) {
      const double end = std::min(rule::row_end, rule::row_start + rule::row_growth * steps);
      kept = end / std::sqrt(4.0 * steps * steps + end * end);
      // Children at an offset of t (1 - s^2) make the parent's density at t.
      const double per_deviation = std::sqrt(1 - kept * kept) / gap();
      length = std::max(steps, static_cast<int>(std::lround(reach * per_deviation)));
    }

    /// In deviations of the offsets. A wider one would give a short row the wrong kurtosis.
    double gap() const { return std::min(2 * kept / std::sqrt(1 - kept * kept), std::sqrt(3.0)); }
  };
  using ChildRows = std::array<ChildRow, rule::most_directions>;

  /// Narrows the most bent direction again and again, for at most `most` children. Those that
  /// only lengthen a row count if room is short, as `counts_tails` says.
  static ChildRows rows_for(const Part& parent, double most, double limit, bool counts_tails) {
    ChildRows rows{};
    Numbers left = parent.bends;
    const auto first = std::max_element(left.begin(), left.end()) - left.begin();
    double count = 1;
    while (std::accumulate(left.begin(), left.end(), 0.0) > 2 * limit) {
      const auto j = std::max_element(left.begin(), left.end()) - left.begin();
      const int steps = rows[j].steps + 1;
      const ChildRow finer(steps, j == first ? parent.reach : 0);
      count *= counts_tails ? (2.0 * finer.length + 1) / (2.0 * rows[j].length + 1)
                            : (2.0 * steps + 1) / (2.0 * steps - 1);
      if (count > most || finer.steps > most_steps) break;
      rows[j] = finer;
      left[j] = parent.bends[j] * square(square(finer.kept));
    }
    return rows;
  }

  void lattice(const Model& model, Part& parent, const ChildRows& rows) {
    Numbers kept{};
    for (int j = 0; j < rule::most_directions; ++j) kept[j] = rows[j].kept;
    if (*std::min_element(kept.begin(), kept.end()) == 1) return;
    const Index first = children_.count();
    children_.push_back({narrowed(parent, kept), parent.travel});
    parent.before.weight = 0;
    // On a curved space each child must be one step from its parent, so the steps are added first.
    offsets_.assign(1, zeros<Tangent<Model>>(model.tangents()));
    for (int j = 0; j < rule::most_directions; ++j) {
      if (rows[j].steps > 0) spread(first, parent.directions[j], rows[j]);
    }
    for (Index i = first; i < children_.count(); ++i) {
      children_[i].component.mean = model.space().plus(parent.before.mean, offsets_[i - first]);
    }
  }

  /// Makes a row of each child from `first` on. Its offsets have a variance of exactly 1 - s^2.
  void spread(Index first, const Tangent<Model>& direction, const ChildRow& row) {
    weights_.clear();
    double total = -1;
    double squares = 0;
    for (int k = 0; k <= row.length; ++k) {
      const double weight = weights_.emplace_back(std::exp(-square(row.gap() * k) / 2));
      total += 2 * weight;
      squares += 2 * weight * k * k;
    }
    const double spacing = std::sqrt((1 - square(row.kept)) * total / squares);
    for (Index i = first, end = children_.count(); i < end; ++i) {
      children_[i].component.weight /= total;
      for (int k = -row.length; k <= row.length; ++k) {
        if (k == 0) continue;
        children_.push_back(children_[i]);
        children_.back().component.weight *= weights_[std::abs(k)];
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
      bent += pieces[i].splits() ? shares_[i] : 0;
      total += shares_[i] = std::sqrt(shares_[i]);
    }
    if (bent < (rules.has_few_peaks ? rule::checked_share : rule::least_bent_share)) return;
    Comb comb(random.uniform());
    for (Index i = 0; i < pieces.count(); ++i) {
      Part& piece = pieces[i];
      if (is_nan(piece.log_evidence)) continue;
      const double expected = shares_[i] / total * static_cast<double>(rules.ceiling);
      const Index picks = comb.picks(expected);
      piece.before.weight = picks == 0 ? 0 : piece.before.weight / std::min(expected, 1.0);
      if (picks > 0 && piece.splits()) draw(model, piece, picks, rules.limit, random);
    }
  }

  void draw(const Model& model, Part& parent, Index count, double limit,
            RandomStream<double>& random) {
    const auto top = std::max_element(parent.bends.begin(), parent.bends.end());
    Numbers kept{1, 1, 1, 1};
    Numbers place{};
    Numbers step{};
    for (int j = 0, others = 0; j < rule::most_directions; ++j) {
      if (parent.bends[j] <= limit / 2) continue;
      kept[j] = rule::draw_width;
      place[j] = random.uniform();
      step[j] = &parent.bends[j] == &*top ? 1 / static_cast<double>(count) : stride(others++);
    }
    Child child{narrowed(parent, kept), 0};
    child.component.weight /= static_cast<double>(count);
    const double* const normal = normal_nodes(most_quantiles);
    for (Index k = 0; k < count; ++k) {
      auto offset = zeros<Tangent<Model>>(model.tangents());
      child.travel = parent.travel;
      for (int j = 0; j < rule::most_directions; ++j) {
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
    child.error = {};
    for (int j = 0; j < rule::most_directions; ++j) {
      if (kept[j] < 1) add_square(child.covariance, S(square(kept[j]) - 1), parent.directions[j]);
    }
    return child;
  }

  List<Child> children_;
  List<double> shares_;
  List<double> weights_{4 * most_steps};
  List<Tangent<Model>> offsets_{static_cast<Index>(shares_.capacity())};
};

}  // namespace pflow::detail::sum
