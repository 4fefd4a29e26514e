/// @file
/// Independent binomial and negative binomial counts.
///
/// As for Poisson counts, the rows are those of Gaussian noise with the law's mean and variance.
#pragma once

#include <pflow/model/likelihood/poisson.hpp>

namespace pflow {
namespace detail {

/// `Law` describes one count y by the values a and b of the likelihood's two functions. Its
/// log-probability is `log_peak(y, b)` - `half_deviance(y, a, b)`.
template <class Likelihood, class Context, class Values>
class CountObservation : public PairedObservation<CountObservation<Likelihood, Context, Values>,
                                                  Likelihood, Context, Values> {
  using Base = PairedObservation<CountObservation, Likelihood, Context, Values>;
  using Law = typename Likelihood::Law;
  static constexpr int entries = rows_of<Values>;
  static constexpr bool has_constant_peak =
      is_constant_function<Plain<decltype(std::declval<Likelihood>().second())>>;

 public:
  using Base::measured;
  using Base::present;
  using Base::size;

  template <class Z>
  CountObservation(const Likelihood& likelihood, const Z& z, Context context)
      : Base(likelihood, z, std::move(context)) {
    require_counts(measured());
    if constexpr (has_constant_peak) {
      const Values b = this->second(Vector<double, 1>(0));
      for (Index i = 0; i < size(); ++i) {
        if (present(i)) log_peak_ += Law::log_peak(measured()[i], b[i]);
      }
    }
  }

  static bool independent() { return true; }

  /// The means, and then the variances.
  template <class T, int N>
  Vector<T, sum_of_sizes(entries, entries)> expected(const Vector<T, N>& p) const {
    return moments(this->first(p), this->second(p));
  }

  /// A count that cannot vary says nothing about its neighbourhood, and gives a row of zeros.
  template <class B, class V>
  B whiten(B b, const V& expected) const {
    using T = EntryOf<V>;
    for (Index i = 0; i < size(); ++i) {
      const T& variance = expected[size() + i];
      const T factor = select(abs(variance) <= T(0), T(0), T(1 / sqrt(variance)));
      for (Index j = 0; j < b.cols(); ++j) b(i, j) = present(i) ? T(b(i, j) * factor) : T(0);
    }
    return b;
  }

  /// Each entry's share of the log-density, less a constant.
  template <class T, int N>
  PFLOW_INLINE Vector<T, entries> log_terms(const Vector<T, N>& p) const {
    const auto a = this->first(p);
    const auto b = this->second(p);
    return tabulate<Vector<T, entries>>(size(), [&](Index i) {
      if (!present(i)) return T(0);
      T term = -Law::half_deviance(T(measured()[i]), a[i], b[i]);
      if constexpr (!has_constant_peak) {
        const auto each = to_array(value_of(b[i]));
        term += generate<Plain<decltype(value_of(b[i]))>>(
            [&](int l) { return Law::log_peak(measured()[i], each[l]); });
      }
      return term;
    });
  }

  template <class T, int N>
  PFLOW_INLINE T log_density(const Vector<T, N>& p) const {
    const auto terms = log_terms(p);
    T sum(log_peak_);
    for (Index i = 0; i < size(); ++i) sum += terms[i];
    return sum;
  }

  /// Pearson's statistic overstates a count far above a low mean, and the deviance a low count.
  template <class S, int N>
  double misfit(const Vector<S, N>& p) const {
    const auto a = this->first(p);
    const auto b = this->second(p);
    double deviance = 0;
    for (Index i = 0; i < size(); ++i) {
      if (present(i)) deviance += 2 * Law::half_deviance(S(measured()[i]), a[i], b[i]);
    }
    const auto both = moments(a, b);
    const double pearson = squared_norm(whiten(this->residual(both), both));
    return is_finite(deviance) ? std::min(deviance, pearson) : deviance;
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    const auto a = this->linearised(this->first_function(), p);
    const auto b = this->linearised(this->second_function(), p);
    const auto both = moments(a.value, b.value);
    const auto slopes = tabulate<Storable<T, entries, N>>(size(), p.size(), [&](Index i, Index j) {
      return Law::mean_slope(a.value[i], b.value[i], a.jacobian(i, j), b.jacobian(i, j));
    });
    rows.add(whiten(slopes, both), whiten(this->residual(both), both));
  }

  template <class S, int N>
  Vector<EntryCdf, entries> chances(const Vector<S, N>& p) const {
    const auto first = this->first(p);
    const auto second = this->second(p);
    return tabulate<Vector<EntryCdf, entries>>(size(), [&](Index i) {
      const double y = measured()[i];
      const double a = first[i];
      const double b = second[i];
      const double mass = std::exp(Law::log_peak(y, b) - Law::half_deviance(y, a, b));
      return EntryCdf{CountTails(Law::mean(a, b), Law::dispersion(a, b)).at_most(y, mass), mass};
    });
  }

 private:
  template <class V>
  Vector<EntryOf<V>, sum_of_sizes(entries, entries)> moments(const V& a, const V& b) const {
    auto both = sized<Vector<EntryOf<V>, sum_of_sizes(entries, entries)>>(2 * size());
    for (Index i = 0; i < size(); ++i) {
      both[i] = Law::mean(a[i], b[i]);
      both[size() + i] = both[i] * Law::dispersion(a[i], b[i]);
    }
    return both;
  }

  double log_peak_ = 0;
};

template <class Law>
struct CountLaw {
  template <class Likelihood, class Context, class Values>
  using Observation = CountObservation<Likelihood, Context, Values>;

  /// One number stands for all entries.
  template <class A, class B, class S>
  static auto sample(Euclidean /*space*/, const A& a, const B& b, RandomStream<S>& random) {
    constexpr int entries = rows_of<A> == 1 ? rows_of<B> : rows_of<A>;
    const Index size = rows_of<A> == 1 ? b.size() : a.size();
    if (rows_of<B> != 1) require_size("the size of a model function's result", b.size(), size);
    return tabulate<Vector<S, entries>>(size, [&](Index i) {
      return Law::draw(a(rows_of<A> == 1 ? 0 : i), b(rows_of<B> == 1 ? 0 : i), random);
    });
  }
};

struct BinomialLaw : CountLaw<BinomialLaw> {
  static double log_peak(double count, double trials) {
    return count <= trials ? log_binomial_peak(count, trials) : 0;
  }

  template <class T>
  PFLOW_INLINE static T half_deviance(const T& count, const T& chance, const T& trials) {
    const auto valid = chance >= T(0) && chance <= T(1) && trials >= T(0) &&
                       floor(trials) >= trials && trials < T(infinity<T>);
    const T value =
        select(count > trials, T(infinity<T>), half_binomial_deviance(count, trials, chance));
    return select(valid, value, T(std::numeric_limits<double>::quiet_NaN()));
  }

  template <class T>
  static T mean(const T& chance, const T& trials) {
    return trials * chance;
  }
  template <class T>
  static T dispersion(const T& chance, const T& /*trials*/) {
    return 1 - chance;
  }
  template <class T>
  static T mean_slope(const T& chance, const T& trials, const T& of_chance, const T& of_trials) {
    return trials * of_chance + chance * of_trials;
  }
  template <class S>
  static S draw(S chance, S trials, RandomStream<S>& random) {
    return random.binomial(trials, chance);
  }
};

/// Its probability is size / (size + count) times that of `size` in size + count binomial trials.
struct NegativeBinomialLaw : CountLaw<NegativeBinomialLaw> {
  static double log_peak(double count, double size) {
    return log_poisson_peak(size) + log_poisson_peak(count) - log_poisson_peak(size + count) -
           std::log1p(count / size);
  }

  template <class T>
  PFLOW_INLINE static T half_deviance(const T& count, const T& mean, const T& size) {
    const T share = (size + count) / (size + mean);
    const T value = size * (share - 1 - log(share)) + detail::half_deviance(count, T(mean * share));
    return select(mean >= T(0), select(mean < T(infinity<T>), value, T(infinity<T>)),
                  T(std::numeric_limits<double>::quiet_NaN()));
  }

  template <class T>
  static T mean(const T& given, const T& /*size*/) {
    return given;
  }
  template <class T>
  static T dispersion(const T& mean, const T& size) {
    return 1 + mean / size;
  }
  template <class T>
  static T mean_slope(const T& /*mean*/, const T& /*size*/, const T& of_mean,
                      const T& /*of_size*/) {
    return of_mean;
  }
  template <class S>
  static S draw(S mean, S size, RandomStream<S>& random) {
    return random.poisson(admitted_amount(mean, "a negative binomial mean") *
                          (random.gamma(size) / size));
  }
};

/// A function as it is, or constants as a function, once `check` has seen each.
template <class Given, class Check>
auto as_function(Given given, [[maybe_unused]] const Check& check) {
  if constexpr (std::is_arithmetic_v<Given>) {
    check(static_cast<double>(given));
    return Constant<double>{static_cast<double>(given)};
  } else if constexpr (is_eigen<Given>) {
    auto values = convert<double>(as_matrix(given));
    for (Index i = 0; i < values.size(); ++i) check(values(i));
    return Constant<decltype(values)>{std::move(values)};
  } else {
    return given;
  }
}

}  // namespace detail

/// Entry i of z counts the successes in `trials` tries of this `chance`. Each of the two is a
/// number, a vector, or a function of the state and any context. Two functions get the same
/// components: those that an `on_components` around `chance` lists. The model is invalid where a
/// chance is outside [0, 1], or trials are negative or not whole.
template <class Trials, class Chance>
auto binomial_likelihood(Trials trials, Chance chance) {
  auto n = detail::as_function(std::move(trials), [](double value) {
    detail::admitted_count(value, "the number of binomial trials");
  });
  auto p = detail::as_function(std::move(chance), [](double value) {
    detail::admitted_chance(value, "the binomial chance");
  });
  using N = decltype(n);
  using P =
      std::conditional_t<detail::is_constant<Chance>,
                         OnComponents<typename detail::Reader<N>::Read, decltype(p)>, decltype(p)>;
  return detail::PairedLikelihood<P, N, detail::BinomialLaw, Euclidean>(P{std::move(p)},
                                                                        std::move(n), {});
}

/// Entry i of z is a count whose mean m is entry i of `mean(x)`, and whose variance is
/// m + m^2 / `size`. The size is a positive number, or a vector of them. A negative mean is an
/// invalid model.
template <class F, class Size>
auto negative_binomial_likelihood(F mean, const Size& size) {
  static_assert(detail::is_constant<Size>,
                "pflow: a negative binomial's size is a number or a vector, not a function.");
  auto k = detail::as_function(
      size, [](double value) { detail::require_positive("the negative binomial size", value); });
  return detail::PairedLikelihood<F, decltype(k), detail::NegativeBinomialLaw, Euclidean>(
      std::move(mean), std::move(k), {});
}

}  // namespace pflow
