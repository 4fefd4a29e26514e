/// @file
/// Several independent measurements in one update, so that a flow sees them all at once.
///
/// Their log-densities add up, and their rows are stacked, over the union of the components that
/// they read.
#pragma once

#include <pflow/model/detail/joint_components.hpp>
#include <pflow/model/detail/misfit.hpp>
#include <pflow/model/detail/product_terms.hpp>
#include <pflow/model/detail/selection.hpp>
#include <pflow/model/likelihood/gaussian.hpp>
#include <tuple>

namespace pflow {
namespace detail {

/// The product of the parts that `Parts::visit` lists.
template <class Parts>
class CombinedObservation : public ObservationBase<CombinedObservation<Parts>> {
 public:
  using Read = typename Parts::Read;
  static constexpr bool has_covariance = Parts::has_covariance;
  static constexpr bool is_linear = Parts::is_linear;
  static constexpr bool is_gaussian = Parts::is_gaussian;
  static constexpr bool has_terms = Parts::has_terms;
  static constexpr bool has_misfit = Parts::has_misfit;

  explicit CombinedObservation(Parts parts) : parts_(std::move(parts)) {
    parts_.visit([&](const auto& part) {
      if constexpr (is_scan<decltype(part)>) {
        require(part.associations() == nullptr, "with_associations",
                "inside a joint or repeated measurement", "give each scan an update of its own");
      }
      if constexpr (is_gaussian) {
        is_exact_ = is_exact_ || detail::is_exact(part);
      } else {
        require_density(part);
      }
      count_ += part.count();
      informs_ = true;
      if constexpr (has_terms) walk_.next(term_count(part));
    });
  }

  const Parts& parts() const { return parts_; }
  Index count() const { return count_; }
  bool informs() const { return informs_; }
  bool is_exact() const { return is_exact_; }
  Index terms() const { return walk_.terms(); }

  decltype(auto) term([[maybe_unused]] Index k) const {
    if constexpr (has_terms) {
      return CombinedObservation<TermParts<Parts>>({&parts_, TermWalk(walk_, k)});
    } else {
      return *this;
    }
  }

  template <class T, int N>
  T log_density(const Vector<T, N>& p) const {
    T total(0);
    parts_.visit([&](const auto& part) { multiply(total, T(part.log_density(read(part, p)))); });
    return total;
  }

  template <class T, int N>
  T log_scale(const Vector<T, N>& p) const {
    T total(0);
    parts_.visit([&](const auto& part) { multiply(total, T(part.log_scale(read(part, p)))); });
    return total;
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    if constexpr (is_gaussian) {
      add_rows(p, rows);
    } else {
      ProtectedRows<T, N, Rows> protected_rows{*this, p, rows, {}};
      add_rows(p, protected_rows);
    }
  }

  template <class Visit>
  void for_each_part(const Visit& visit_part) const {
    parts_.visit([&](const auto& part) {
      detail::for_each_part(part, [&](const auto& leaf, const auto& read_leaf) {
        visit_part(leaf, [&](const auto& p) { return as_matrix(read_leaf(read(part, p))); });
      });
    });
  }

 private:
  /// Where a part's components lie in a point of size N. One of another size than `Read` gives is
  /// a whole state.
  template <class Part, int N>
  using Places =
      decltype(places_in(typename Part::Read{},
                         std::conditional_t<Read::template size<N> == N, Read, Components<>>{}));

  /// A state that one part rules out stays so, even if another is not defined there.
  template <class T>
  static void multiply(T& log_total, const T& log_part) {
    if constexpr (is_gaussian) {
      log_total += log_part;
    } else {
      const T zero(-infinity<T>);
      log_total = select(log_total <= zero || log_part <= zero, zero, T(log_total + log_part));
    }
  }

  template <class T, int N, class Rows>
  void add_rows(const Vector<T, N>& p, Rows& rows) const {
    parts_.visit([&](const auto& part) {
      using PartRead = Places<Plain<decltype(part)>, N>;
      if constexpr (PartRead::whole) {
        part.linearise(p, rows);
      } else {
        WidenedRows<PartRead, T, N, Rows> widened{rows, p.size()};
        part.linearise(PartRead::read(p), widened);
      }
    });
  }

  /// Leaves out the rows that are not finite at a state that is ruled out, so the others can steer.
  template <class T, int N, class Rows>
  struct ProtectedRows {
    const CombinedObservation& product;
    const Vector<T, N>& p;
    Rows& rows;
    std::optional<T> log_density;

    template <class J, class V>
    void add(const J& jacobian, const V& residual) {
      pass(jacobian, residual, [&](const auto& j, const auto& r) { rows.add(j, r); });
    }
    template <class V>
    void add_diagonal(const V& slopes, const V& residual) {
      pass(slopes, residual, [&](const auto& j, const auto& r) { rows.add_diagonal(j, r); });
    }

    template <class J, class V, class Add>
    void pass(const J& jacobian, const V& residual, const Add& add_to_rows) {
      auto sum = value_of(T(0));
      for (Index i = 0; i < jacobian.rows(); ++i) {
        sum += value_of(residual[i]);
        for (Index j = 0; j < jacobian.cols(); ++j) sum += value_of(jacobian(i, j));
      }
      const auto finite = finite_mask(sum);
      if (all(finite)) return add_to_rows(jacobian, residual);
      if (!log_density) log_density = product.log_density(p);
      const auto dropped = !finite && *log_density <= T(-infinity<T>);
      const auto kept = [&](const auto& a) {
        return blend(dropped, zeros<Like<T, decltype(a)>>(a.rows(), a.cols()), convert<T>(a));
      };
      add_to_rows(kept(jacobian), kept(residual));
    }
  };

  /// Spreads a part's rows over all the components that are read.
  template <class PartRead, class T, int N, class Rows>
  struct WidenedRows {
    Rows& rows;
    Index size;

    template <class J, class V>
    void add(const J& jacobian, const V& residual) {
      auto wide = zeros<Storable<T, rows_of<J>, N>>(jacobian.rows(), size);
      for (Index j = 0; j < jacobian.cols(); ++j) {
        for (Index i = 0; i < jacobian.rows(); ++i) wide(i, PartRead::index(j)) += jacobian(i, j);
      }
      rows.add(wide, residual);
    }
    template <class V>
    void add_diagonal(const V& slopes, const V& residual) {
      add(dense(Slopes<T, rows_of<V>>{slopes}), residual);
    }
  };

  template <class Part, class P>
  static decltype(auto) read(const Part& /*part*/, const P& p) {
    Places<Part, rows_of<P>>::require_fits(p.size());
    return Places<Part, rows_of<P>>::read(p);
  }

  Parts parts_;
  TermWalk walk_;
  Index count_ = 0;
  bool informs_ = false;
  bool is_exact_ = false;
};

template <class Likelihood, class Range>
struct RepeatedParts {
  using Part =
      decltype(std::declval<Likelihood>().observe(*std::begin(std::declval<const Range&>())));
  using Read = typename Part::Read;
  static constexpr bool has_covariance = Part::has_covariance;
  static constexpr bool is_linear = Part::is_linear;
  static constexpr bool is_gaussian = Part::is_gaussian;
  static constexpr bool has_terms = detail::has_terms<Part>;
  static constexpr bool has_misfit = detail::has_misfit<Part>;

  const Likelihood* likelihood;
  const Range* measurements;
  Selection selection;

  template <class Visit>
  void visit(const Visit& visit_part) const {
    Index place = 0;
    for (const auto& z : *measurements) {
      if (!selection.has(place++)) continue;
      if (const Part part = likelihood->observe(z); informs(part)) visit_part(part);
    }
  }
};

template <class First, class... Rest>
struct ListedParts {
  using Read = decltype(joint_components<typename First::Read, typename Rest::Read...>());
  static constexpr bool has_covariance = (First::has_covariance && ... && Rest::has_covariance);
  static constexpr bool is_linear = (First::is_linear && ... && Rest::is_linear);
  static constexpr bool is_gaussian = (First::is_gaussian && ... && Rest::is_gaussian);
  static constexpr bool has_terms = (detail::has_terms<First> || ... || detail::has_terms<Rest>);
  static constexpr bool has_misfit = (detail::has_misfit<First> || ... || detail::has_misfit<Rest>);

  std::tuple<First, Rest...> parts;
  Selection selection;

  template <class Visit>
  void visit(const Visit& visit_part) const {
    Index place = 0;
    std::apply(
        [&](const auto&... part) {
          ((selection.has(place++) && informs(part) ? visit_part(part) : void()), ...);
        },
        parts);
  }
};

}  // namespace detail

/// @cond INTERNAL
/// See `repeated_likelihood`.
template <class Likelihood>
class RepeatedLikelihood {
 public:
  explicit RepeatedLikelihood(Likelihood one) : one_(std::move(one)) {}

  /// The likelihood of a single measurement.
  const Likelihood& one() const { return one_; }

  /// Checks every measurement. The result refers to the range.
  template <class Range>
  detail::CombinedObservation<detail::RepeatedParts<Likelihood, Range>> observe(
      const Range& measurements, const detail::Selection& selection = {}) const {
    using Parts = detail::RepeatedParts<Likelihood, Range>;
    return detail::CombinedObservation<Parts>(Parts{&one_, &measurements, selection});
  }

  template <class Range>
  static Index readings(const Range& measurements) {
    return static_cast<Index>(std::distance(std::begin(measurements), std::end(measurements)));
  }

 private:
  Likelihood one_;
};
/// @endcond

/// A likelihood whose measurement is a range of any length, such as the `Reading`s of the landmarks
/// in view. Each element is an independent measurement of `one`.
template <class Likelihood>
RepeatedLikelihood<Likelihood> repeated_likelihood(Likelihood one) {
  return RepeatedLikelihood<Likelihood>(std::move(one));
}

/// @cond INTERNAL
/// See `joint_likelihood`.
template <class... Likelihood>
class JointLikelihood {
 public:
  explicit JointLikelihood(Likelihood... sensors) : sensors_(std::move(sensors)...) {}

  /// Checks every sensor's measurement.
  template <class... Z>
  auto observe(const std::tuple<Z...>& measurements,
               const detail::Selection& selection = {}) const {
    static_assert(sizeof...(Z) == sizeof...(Likelihood),
                  "pflow: a joint likelihood takes a tuple with one measurement for each sensor.");
    return observe(measurements, selection, std::index_sequence_for<Z...>{});
  }

  template <class Tuple>
  static Index readings(const Tuple& /*measurements*/) {
    return sizeof...(Likelihood);
  }

 private:
  template <class Tuple, std::size_t... I>
  auto observe(const Tuple& z, const detail::Selection& selection,
               std::index_sequence<I...> /*sensors*/) const {
    using Parts = detail::ListedParts<decltype(std::get<I>(sensors_).observe(std::get<I>(z)))...>;
    return detail::CombinedObservation<Parts>(
        Parts{{std::get<I>(sensors_).observe(std::get<I>(z))...}, selection});
  }

  std::tuple<Likelihood...> sensors_;
};
/// @endcond

/// Independent sensors that report at one time. The measurement is a `std::tuple` of theirs.
template <class... Likelihood>
JointLikelihood<Likelihood...> joint_likelihood(Likelihood... sensors) {
  return JointLikelihood<Likelihood...>(std::move(sensors)...);
}

}  // namespace pflow
