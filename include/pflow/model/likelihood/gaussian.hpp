/// @file
/// Likelihoods of a measurement around its expected value h(x), and the Gaussian one.
#pragma once

#include <pflow/model/detail/laws.hpp>
#include <pflow/model/detail/measured.hpp>
#include <pflow/model/detail/varying_gaussian.hpp>

namespace pflow {
namespace detail {

template <class Space, int Tangent>
constexpr int point_size_of() {
  if constexpr (is_flat<Space>) {
    return Tangent;
  } else {
    static_assert(detected<HasPointSize, Space>,
                  "pflow: a measurement space of your own needs `static constexpr int size`.");
    return Space::size;
  }
}

}  // namespace detail

/// @cond INTERNAL
/// A measurement that scatters around h(x) by some law. Make one with `gaussian_likelihood` or its
/// kin.
template <class F, class LawType, class SpaceType>
class MeasurementLikelihood : public detail::WithCdf<MeasurementLikelihood<F, LawType, SpaceType>> {
  using Function = typename detail::Reader<F>::Function;

 public:
  using Law = LawType;
  using Space = SpaceType;
  using Read = typename detail::Reader<F>::Read;
  static constexpr int size_at_compile_time =
      detail::point_size_of<Space, Law::size_at_compile_time>();
  static constexpr bool is_linear = detail::is_linear_under<Law, Function, Space>;
  using Measurement = Vector<typename Law::Scalar, size_at_compile_time>;

  MeasurementLikelihood(F function, Law law, Space space)
      : function_(detail::Reader<F>::unwrap(std::move(function))),
        law_(std::move(law)),
        space_(std::move(space)) {}

  const Function& function() const { return *function_; }
  const Law& law() const { return law_; }
  const detail::KeptSpace<Space>& space() const { return space_; }

  /// Throws `InvalidArgument` if this cannot be a likelihood of a state of that size.
  void require_fits(Index state_size) const {
    Read::require_fits(state_size);
    if constexpr (detail::has_constant_jacobian<Function> && detail::is_flat<Space>) {
      const auto& matrix = function_->map().matrix();
      detail::require_size("the measurement matrix's row count", matrix.rows(),
                           law_.size(matrix.rows()));
      detail::require_size("the measurement matrix's column count", matrix.cols(),
                           Read::whole ? state_size : Read::template size<Eigen::Dynamic>);
    }
  }

  /// Checks `z`, and throws `InvalidArgument` if it is no measurement of this likelihood.
  template <class Z>
  auto observe(const Z& z) const {
    if constexpr (detail::is_reading<Z>) {
      return detail::Observation<MeasurementLikelihood, decltype(z.context)>(*this, z.value,
                                                                             z.context);
    } else {
      return detail::Observation<MeasurementLikelihood, std::tuple<>>(*this, z, {});
    }
  }

  /// Draws a measurement of the state `x`.
  template <class S, int N, class... Context>
  Measurement sample(const Vector<S, N>& x, RandomStream<S>& random,
                     const Context&... context) const {
    if constexpr (std::is_invocable_v<decltype(*function_), decltype(Read::read(x)),
                                      const Context&...>) {
      const auto expected = detail::as_matrix(detail::call(*function_, Read::read(x), context...));
      const Index size = detail::is_flat<Space> ? law_.size(expected.size()) : expected.size();
      return law_.sample(space_, detail::conform<Measurement, Function>(expected, size, 1), random);
    } else {
      static_cast<void>(detail::WrongArguments<Function>{});
      return {};
    }
  }

 private:
  detail::Box<Function> function_;
  Law law_;
  detail::KeptSpace<Space> space_;
};
/// @endcond

namespace detail {

template <class M>
inline constexpr bool is_constant = is_eigen<M> || std::is_arithmetic_v<M>;

template <class M>
using GaussianLawFor = GaussianLaw<EntryOf<AsMatrix<M>>, rows_of<AsMatrix<M>>>;

}  // namespace detail

/// z = function(x) + N(0, covariance). For one number, `covariance` may be its variance. Only
/// the Kalman filters and `Imm` take a singular one.
template <class F, class M, class Space = Euclidean,
          class = std::enable_if_t<detail::is_constant<M>>>
MeasurementLikelihood<F, detail::GaussianLawFor<M>, Space> gaussian_likelihood(F function,
                                                                               const M& covariance,
                                                                               Space space = {}) {
  const auto noise = detail::GaussianNoiseFor<M>::of(covariance, "the measurement covariance");
  return {std::move(function), {{noise}}, std::move(space)};
}

/// z = function(x) + N(0, covariance(x)). `covariance` takes the arguments of `function`, so only
/// the components that an `on_components` around that lists. It returns a matrix, or the variances
/// of independent entries. Where that is not positive definite, the model is invalid.
template <class F, class R, class Space = Euclidean,
          class = std::enable_if_t<!detail::is_constant<R>>>
detail::PairedLikelihood<F, R, detail::VaryingGaussianLaw, Space> gaussian_likelihood(
    F function, R covariance, Space space = {}) {
  return {std::move(function), std::move(covariance), std::move(space)};
}

}  // namespace pflow
