/// @file
/// An observation whose sensors name their components at run time, as one that reads only those.
/// A Kalman update then factors a matrix of their size, and not of the state's.
#pragma once

#include <algorithm>
#include <pflow/kalman/detail/scans/scans.hpp>
#include <pflow/model/detail/misfit.hpp>
#include <vector>

namespace pflow::detail {

/// `Components` for a list that is known only at run time.
class ListedComponents {
 public:
  static constexpr bool whole = false;
  template <int StateSize>
  static constexpr int size = Eigen::Dynamic;

  explicit ListedComponents(Span<const Index> places) : places_(places) {}

  Index index(Index i) const { return places_[i]; }
  Index count(Index /*state_size*/) const { return places_.size(); }

  template <class M>
  Matrix<EntryOf<M>, Eigen::Dynamic, cols_of<M>> read(const M& a) const {
    return tabulate<Matrix<EntryOf<M>, Eigen::Dynamic, cols_of<M>>>(
        places_.size(), a.cols(), [&](Index i, Index j) { return a(places_[i], j); });
  }

 private:
  Span<const Index> places_;
};

/// `Held` is the observation of a whole state of the size `N`, or a reference to it.
template <class Held, int N>
class Narrowed : public ObservationBase<Narrowed<Held, N>> {
  using Whole = Plain<Held>;

 public:
  using Read = ListedComponents;
  static constexpr bool has_covariance = Whole::has_covariance;
  static constexpr bool is_gaussian = Whole::is_gaussian;
  static constexpr bool has_terms = detail::has_terms<Whole>;
  static constexpr bool has_misfit = detail::has_misfit<Whole>;

  Narrowed(Held whole, const Read& read, Index states)
      : whole_(std::forward<Held>(whole)), read_(read), states_(states) {}

  const Read& listed() const { return read_; }
  Index count() const { return whole_.count(); }
  bool informs() const { return detail::informs(whole_); }
  bool is_exact() const { return detail::is_exact(whole_); }
  Index terms() const { return term_count(whole_); }

  Narrowed<decltype(term_of(std::declval<const Whole&>(), 0)), N> term(Index k) const {
    return {term_of(whole_, k), read_, states_};
  }

  template <class T>
  T log_density(const Vector<T, Eigen::Dynamic>& p) const {
    return whole_.log_density(widened(p));
  }

  template <class T>
  T log_scale(const Vector<T, Eigen::Dynamic>& p) const {
    return whole_.log_scale(widened(p));
  }

  template <class T, class Rows>
  void linearise(const Vector<T, Eigen::Dynamic>& p, Rows& rows) const {
    NarrowedRows<Rows> narrowed{read_, rows};
    whole_.linearise(widened(p), narrowed);
  }

  template <class Visit>
  void for_each_part(const Visit& visit) const {
    detail::for_each_part(whole_, [&](const auto& part, const auto& read) {
      visit(part, [&](const auto& p) { return as_matrix(read(this->widened(p))); });
    });
  }

 private:
  template <class Rows>
  struct NarrowedRows {
    const Read& read;
    Rows& rows;

    template <class J, class V>
    void add(const J& jacobian, const V& residual) {
      rows.add(tabulate<Matrix<EntryOf<J>, rows_of<J>, Eigen::Dynamic>>(
                   jacobian.rows(), read.count(0),
                   [&](Index i, Index j) { return jacobian(i, read.index(j)); }),
               residual);
    }

    template <class V>
    void add_diagonal(const V& slopes, const V& residual) {
      add(dense(Slopes<EntryOf<V>, rows_of<V>>{slopes}), residual);
    }
  };

  /// With zeros where nothing is read.
  template <class P>
  Vector<EntryOf<P>, N> widened(const P& p) const {
    auto x = zeros<Vector<EntryOf<P>, N>>(states_);
    for (Index i = 0; i < p.size(); ++i) x[read_.index(i)] = p[i];
    return x;
  }

  Held whole_;
  Read read_;
  Index states_;
};

/// Whether such a function is among the template arguments of `T`, at any depth.
template <class T>
inline constexpr bool names_components = false;
template <template <class...> class Outer, class... Inner>
inline constexpr bool names_components<Outer<Inner...>> = is_named<Outer<Inner...>> ||
                                                          (names_components<Plain<Inner>> || ...);

template <class Part>
using HasNamedFunction = std::enable_if_t<is_named<typename Part::Function>>;

/// The components that any part reads, in order.
template <class Model, class Observation>
std::vector<Index> components_read(const Model& model, const Observation& observation) {
  const auto all =
      tabulate<Vector<Index, Model::state_size>>(model.states(), [](Index i) { return i; });
  std::vector<Index> places;
  detail::for_each_part(observation, [&]([[maybe_unused]] const auto& part, const auto& read) {
    const auto& given = read(all);
    const auto append = [&](const auto& own) {
      places.insert(places.end(), own.begin(), own.end());
    };
    if constexpr (detected<HasNamedFunction, Plain<decltype(part)>>) {
      append(entries_at(given, part.with_function([&](const auto& h, const auto&... context) {
        return h.places(given.size(), context...);
      })));
    } else {
      append(given);
    }
  });
  std::sort(places.begin(), places.end());
  places.erase(std::unique(places.begin(), places.end()), places.end());
  return places;
}

/// Returns `use(observation)`, or the same of its `Narrowed` form where that is faster.
template <class Model, class Observation, class Use>
PFLOW_INLINE auto narrowing([[maybe_unused]] const Model& model, const Observation& observation,
                            const Use& use) {
  if constexpr (names_components<Observation> && Observation::Read::whole &&
                !holds_scan<Observation> && !is_small(Model::state_size) &&
                is_flat<typename Model::Space>) {
    const std::vector<Index> places = components_read(model, observation);
    return use(Narrowed<const Observation&, Model::state_size>(
        observation, ListedComponents(places), model.states()));
  } else {
    return use(observation);
  }
}

}  // namespace pflow::detail
