/// @file
/// Likelihoods that expect outliers: Student-t noise and mixtures of Gaussians.
///
/// Their rows are the Gaussian's, weighted as in iteratively reweighted least squares. So the
/// gradient is exact, and a far residual pulls little.
#pragma once

#include <algorithm>
#include <pflow/math/detail/tails.hpp>
#include <pflow/model/likelihood/gaussian.hpp>
#include <pflow/random/student_t.hpp>

namespace pflow {

/// @cond INTERNAL
/// One term of a Gaussian mixture. Make it with `mixture_component`.
template <class S, int N>
struct MixtureComponent {
  double weight;
  Vector<S, N> mean;
  GaussianNoise<S, N> noise;
};
/// @endcond

/// `weight` N(`mean`, `covariance`).
template <class V, class M, class A = detail::AsMatrix<M>>
MixtureComponent<detail::EntryOf<A>, detail::rows_of<A>> mixture_component(double weight,
                                                                           const V& mean,
                                                                           const M& covariance) {
  const char* const field = "a mixture component's covariance";
  const auto noise = detail::GaussianNoiseFor<M>::of(covariance, field);
  detail::require_positive("a mixture component's weight", weight);
  detail::require_size("the size of a mixture component's mean", detail::as_matrix(mean).size(),
                       noise.size());
  detail::require_finite("a mixture component's mean", detail::as_matrix(mean));
  return {weight, detail::as_matrix(mean), detail::require_regular(noise, field)};
}

namespace detail {

template <class S, int N, class T, class J, class Rows>
void add_weighted_rows(const CovarianceRoot<S, N>& root, const T& weight, const J& jacobian,
                       const Vector<T, N>& residual, Rows& rows) {
  const T factor = sqrt(weight);
  const auto whiten = [&](const auto& b) { return scaled(factor, root.whiten()(b)); };
  add_whitened(whiten, root.whiten().diagonal(), jacobian, residual, rows);
}

template <class S, int N>
struct StudentTLaw : AdditiveLaw<StudentTNoise<S, N>> {
  static constexpr bool is_gaussian = false;
  static constexpr bool has_covariance = false;

  StudentTLaw with(const GaussianNoise<S, N>& own) const {
    return {{StudentTNoise<S, N>(own.covariance(), this->noise.degrees_of_freedom())}};
  }

  template <class Flags>
  StudentTLaw restricted(const Flags& present) const {
    return {{this->noise.restricted(present)}};
  }

  double misfit(const Vector<S, N>& residual, const Vector<S, N>& /*expected*/) const {
    const auto& root = this->noise.root();
    return ChiSquared(root.count())
        .quantile(log_student_t_tail(squared_norm(root.whiten()(residual)), root.count(),
                                     this->noise.degrees_of_freedom()));
  }

  EntryCdf chances(Index i, double /*measured*/, double residual, double /*expected*/) const {
    const double distance = square(residual) / this->noise.root().covariance()(i, i);
    const double beyond =
        std::exp(log_student_t_tail(distance, 1, this->noise.degrees_of_freedom())) / 2;
    return {residual < 0 ? beyond : 1 - beyond};
  }

  template <class J, class V, class Rows>
  void add_rows(const J& jacobian, const V& residual, const V& /*expected*/, Rows& rows) const {
    const auto& root = this->noise.root();
    const auto precision = this->noise.expected_precision(squared_norm(root.whiten()(residual)));
    add_weighted_rows(root, precision, jacobian, residual, rows);
  }
};

template <class S, int N, std::size_t Count>
struct MixtureNoise {
  using Scalar = S;
  static constexpr int size_at_compile_time = N;

  std::array<MixtureComponent<S, N>, Count> components;

  Index size() const { return components[0].noise.size(); }

  template <class T>
  static T log_term(const MixtureComponent<S, N>& component, const Vector<T, N>& noise) {
    return component.noise.log_density(subtract(noise, component.mean)) +
           static_cast<S>(std::log(component.weight));
  }

  template <class T>
  T log_density(const Vector<T, N>& noise) const {
    T total = log_term(components[0], noise);
    for (std::size_t k = 1; k < Count; ++k) total = log_add(total, log_term(components[k], noise));
    return total;
  }

  Vector<S, N> sample(RandomStream<S>& random) const {
    double rest = random.uniform();
    std::size_t k = 0;
    while (k + 1 < Count && rest >= components[k].weight) rest -= components[k++].weight;
    return add(components[k].mean, components[k].noise.sample(random));
  }
};

/// One component alone. It is given residuals from which `mean` has been taken.
template <class S, int N>
struct ComponentLaw : GaussianLaw<S, N> {
  Vector<S, N> mean;
  S log_weight;
};

template <class S, int N, std::size_t Count>
struct MixtureLaw : AdditiveLaw<MixtureNoise<S, N, Count>> {
  static constexpr bool is_gaussian = false;
  static constexpr bool has_covariance = false;
  static constexpr Index terms = Count;

  Index heaviest() const {
    const auto& all = this->noise.components;
    const auto lighter = [](const auto& a, const auto& b) { return a.weight < b.weight; };
    return std::max_element(all.begin(), all.end(), lighter) - all.begin();
  }

  /// The heaviest comes first, since a long product of mixtures follows their first terms furthest.
  ComponentLaw<S, N> term(Index k) const {
    const auto& one = this->noise.components[(heaviest() + k) % terms];
    return {{{one.noise}}, one.mean, static_cast<S>(std::log(one.weight))};
  }

  /// The law of A v for this noise v, where the triangular A gives the heaviest component `own`'s
  /// covariance.
  MixtureLaw with(const GaussianNoise<S, N>& own) const {
    const Cholesky<S, N> from(this->noise.components[heaviest()].noise.covariance());
    const Matrix<S, N> map = times(Cholesky<S, N>(own.covariance()).lower(),
                                   from.forward(identity<Matrix<S, N>>(own.size())));
    MixtureLaw result = *this;
    for (auto& one : result.noise.components) {
      one.mean = times(map, one.mean);
      one.noise = GaussianNoise<S, N>(sandwich(map, one.noise.covariance()),
                                      "the measurement's covariance");
    }
    return result;
  }

  template <class Flags>
  MixtureLaw restricted(const Flags& present) const {
    MixtureLaw result = *this;
    for (auto& component : result.noise.components) {
      component.noise = component.noise.restricted(present);
    }
    return result;
  }

  /// From the chance of a less likely noise. A component's draws are less likely if they lie below
  /// the likeliest component's density here, and also beyond this noise on either side of that
  /// component. The first bound is exact for distant components, and the second for concentric
  /// ones.
  double misfit(const Vector<S, N>& residual, const Vector<S, N>& /*expected*/) const {
    const auto& all = this->noise.components;
    const auto height = [&](const auto& one) { return this->noise.log_term(one, residual); };
    const auto& likeliest =
        *std::max_element(all.begin(), all.end(),
                          [&](const auto& a, const auto& b) { return height(a) < height(b); });
    const ChiSquared law(likeliest.noise.root().count());
    double log_tail = -infinity<double>;
    for (const auto& one : all) {
      const auto length = [&](const Vector<S, N>& to) -> double {
        return std::sqrt(squared_norm(one.noise.root().whiten()(subtract(to, one.mean))));
      };
      const double below = 2 * (std::log(one.weight) + one.noise.log_peak() - height(likeliest));
      const double beyond = std::max(length(residual) - 2 * length(likeliest.mean), 0.0);
      log_tail =
          log_add(log_tail, std::log(one.weight) + law.log_tail(std::max(below, beyond * beyond)));
    }
    return law.quantile(log_tail);
  }

  EntryCdf chances(Index i, double /*measured*/, double residual, double /*expected*/) const {
    double sum = 0;
    for (const auto& one : this->noise.components) {
      sum += one.weight *
             normal_cdf((residual - one.mean[i]) / std::sqrt(one.noise.covariance()(i, i)));
    }
    return {sum};
  }

  template <class J, class V, class Rows>
  void add_rows(const J& jacobian, const V& residual, const V& /*expected*/, Rows& rows) const {
    using T = EntryOf<V>;
    const T total = this->noise.log_density(residual);
    for (const auto& component : this->noise.components) {
      // The floor keeps the root's derivative finite for second-order flows.
      const T share = exp(max(this->noise.log_term(component, residual) - total, T(-80)));
      add_weighted_rows(component.noise.root(), share, jacobian, subtract(residual, component.mean),
                        rows);
    }
  }
};

}  // namespace detail

/// z = function(x) + Student-t noise with this scale matrix, or squared scale for one number.
template <class F, class M, class Space = Euclidean, class A = detail::AsMatrix<M>>
MeasurementLikelihood<F, detail::StudentTLaw<detail::EntryOf<A>, detail::rows_of<A>>, Space>
student_t_likelihood(F function, const M& scale, double degrees_of_freedom, Space space = {}) {
  return {
      std::move(function),
      {{detail::require_regular(student_t_noise(scale, degrees_of_freedom), "the scale matrix")}},
      std::move(space)};
}

/// z = function(x) + a Gaussian mixture, given as `std::array{mixture_component(...), ...}`. The
/// weights must add up to 1.
template <class F, class S, int N, std::size_t Count, class Space = Euclidean>
MeasurementLikelihood<F, detail::MixtureLaw<S, N, Count>, Space> mixture_likelihood(
    F function, const std::array<MixtureComponent<S, N>, Count>& components, Space space = {}) {
  double total = 0;
  for (const auto& component : components) {
    detail::require_size("a mixture component's size", component.noise.size(),
                         components[0].noise.size());
    total += component.weight;
  }
  detail::require(std::abs(total - 1) < 1e-9, "the sum of the mixture weights", total,
                  "it must be 1");
  return {std::move(function), {{{components}}}, std::move(space)};
}

}  // namespace pflow
