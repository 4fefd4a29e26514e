/// @file
/// The ensemble square-root filter, with the symmetric root and no Jacobians, which Li and Coates
/// (2017) compare against.
///
/// With the ensemble's anomalies X, their whitened images Y and G = I + Y'Y, the mean moves by
/// X G^-1 Y' r, and X becomes X G^(-1/2). Since f(Y'Y) Y' = Y' f(Y Y'), the work is done among the
/// members or among the measurements, whichever are fewer.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/math/detail/spectrum.hpp>
#include <pflow/model/detail/held_noise.hpp>

namespace pflow {

/// The settings of `Esrf`.
struct EsrfOptions : Options {
  EsrfOptions() = default;
  EsrfOptions(const Options& common) : Options(common) {}

  /// Multiplies each member's offset from the mean before every update. A little over 1 makes up
  /// for the spread that a small ensemble loses.
  double inflation = 1;
  /// Replaces h by its tangent at the ensemble's mean, as an EKF would. Otherwise the members pass
  /// through h itself, which is usually the more accurate.
  bool linearise_at_mean = false;
};

namespace detail {

template <class Observation, class S>
using ResidualOf = decltype(std::declval<const Observation&>().residual(
    std::declval<typename Observation::template Value<S>>()));

/// How many numbers an observation has, if that is fixed and small.
template <class Observation, class S>
constexpr int small_measurement_size() {
  if constexpr (detected<ResidualOf, Observation, S>) {
    constexpr int size = rows_of<ResidualOf<Observation, S>>;
    return is_small(size) ? size : Eigen::Dynamic;
  } else {
    return Eigen::Dynamic;
  }
}

template <class Model>
class EsrfProposal : public Proposal {
  using S = typename Model::Scalar;
  using T = typename Model::Block;
  using DynamicMatrix = Matrix<S, Eigen::Dynamic>;
  using DynamicVector = Vector<S, Eigen::Dynamic>;
  using Tangent = Vector<T, Model::tangent_size>;

 public:
  static constexpr const char* name = "Esrf";
  static constexpr bool is_weighted = false;
  static constexpr bool has_paths = false;
  static constexpr bool steers_without_prediction = true;

  EsrfProposal(const EsrfOptions& options)
      : inflation_(static_cast<S>(options.inflation)),
        linearise_at_mean_(options.linearise_at_mean) {
    refuse_regularisation(options, "the ensemble filter has no weights to resample by");
    require(is_finite(options.inflation) && options.inflation >= 1, "options.inflation",
            options.inflation, "it must be finite and at least 1");
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) {
    static_assert(Observation::has_covariance,
                  "pflow: Esrf needs a likelihood with an expected value and a noise covariance, "
                  "such as a Gaussian or Poisson one. DaumHuang works with any likelihood.");
    if constexpr (Observation::has_covariance) {
      if (!step.draw_predictions()) return;
      const auto mean = weighted_mean(step.children, step.model.space(), step.options.executor);
      measure_offsets(step, mean);
      measure_images(step, step.observation, mean);
      if (const Index bad = centre_images(step.children); bad >= 0)
        return step.fail(Status::invalid_model, bad);
      find_moves<small_measurement_size<Observation, S>()>();
      if (!is_finite(log_likelihood_) || !all_finite(moves_))
        return step.fail(Status::cannot_linearise);
      step.transform([&](const auto& from, const auto& x) {
        return step.model.space().plus(
            x, tabulate<Tangent>(moves_.cols(), [&](Index c) {
              return generate<T>(
                  [&](int l) { return moves_(std::min(from.first() + l, moves_.rows() - 1), c); });
            }));
      });
      // With no weights to give one, the log-likelihood is that of the ensemble's Gaussian.
      step.set_log_likelihood(log_likelihood_ + step.log_survival());
    }
  }

 private:
  /// Writes a block of members' vectors into their rows, from `column` on.
  template <class V>
  static void put(DynamicMatrix& rows, Index first, Index column, const V& values) {
    const Index live = std::min<Index>(width_of<T>, rows.rows() - first);
    for (Index c = 0; c < values.size(); ++c) {
      std::copy_n(to_array(values[c]).begin(), live, &rows(first, column + c));
    }
  }

  void measure_offsets(Generation<Model>& generation, const typename Model::State& mean) {
    auto& members = generation.children;
    const auto& space = generation.model.space();
    const auto origin = convert<T>(mean);
    anomalies_.resize(members.size(), generation.model.tangents());
    generation.for_each_child_block([&](Index first) {
      const Tangent offset =
          scaled(inflation_, space.minus(members.template block<T>(first), origin));
      put(anomalies_, first, 0, offset);
      if (inflation_ > 1) members.set_block(first, space.plus(origin, offset));
    });
  }

  /// Takes differences from the mean's image, which keeps angles right, and R at that image.
  template <class Observation>
  void measure_images(const Generation<Model>& generation, const Observation& observation,
                      const typename Model::State& mean) {
    using Read = typename Observation::Read;
    Index size = 0;
    observation.for_each_part([&](const auto& part, const auto& /*read*/) {
      size += part.residual(part.measured()).size();
    });
    images_.resize(generation.count(), size);
    innovation_.resize(size);
    log_likelihood_ = 0;
    Index column = 0;
    observation.for_each_part([&](const auto& part, const auto& read) {
      const auto point = as_matrix(read(Read::read(mean)));
      const auto centre = part.expected(point);
      const auto residual = part.law().whiten(part.residual(centre), centre);
      for (Index c = 0; c < residual.size(); ++c) innovation_[column + c] = residual[c];
      log_likelihood_ += holding_noise(part).log_scale(point);
      const auto wide = convert<T>(centre);
      const auto image_of = [&](const auto& x) {
        const auto image = part.expected(as_matrix(read(Read::read(x))));
        return part.law().whiten(part.difference(image, wide), wide);
      };
      generation.for_each_child_block([&](Index first) {
        const auto x = generation.children.template block<T>(first);
        put(images_, first, column,
            linearise_at_mean_ ? tangent_image(generation.model.space(), mean, x, image_of)
                               : image_of(x));
      });
      column += residual.size();
    });
  }

  /// The slope of `image_of` at the mean, times x's offset. It is a central difference over a
  /// fraction of that offset, so it follows the ensemble's scale and h needs no Jacobian.
  template <class X, class ImageOf>
  static auto tangent_image(const typename Model::Space& space, const typename Model::State& mean,
                            const X& x, const ImageOf& image_of) {
    constexpr S fraction = std::is_same_v<S, float> ? S(1) / 32 : S(1) / 1024;
    const auto origin = convert<T>(mean);
    const Tangent offset = space.minus(x, origin);
    const auto at = [&](S step) { return image_of(space.plus(origin, scaled(step, offset))); };
    return scaled(1 / (2 * fraction), subtract(at(fraction), at(-fraction)));
  }

  /// Forms X and Y. The weights are equal, but for dropped members and `set_particles`. Returns
  /// a member whose image is not finite, or -1.
  Index centre_images(const ParticlesOf<Model>& members) {
    weights_.resize(members.size());
    for (Index i = 0; i < members.size(); ++i) weights_[i] = static_cast<S>(members.weight(i));
    for (Index c = 0; c < images_.cols(); ++c) {
      S mean = 0;
      for (Index i = 0; i < members.size(); ++i) {
        if (!(weights_[i] > 0)) images_(i, c) = 0;
        if (!is_finite(images_(i, c))) return i;
        mean += weights_[i] * images_(i, c);
      }
      for (Index i = 0; i < members.size(); ++i) images_(i, c) -= mean;
      innovation_[c] -= mean;
    }
    // For equal weights this divides by the root of N - 1.
    const auto unbiased = static_cast<S>(members.ess() / std::max(members.ess() - 1, 1.0));
    for (S& weight : weights_) weight = std::sqrt(unbiased * weight);
    weighted_images_ = images_;
    for (DynamicMatrix* rows : {&anomalies_, &weighted_images_}) {
      for (Index c = 0; c < rows->cols(); ++c) {
        for (Index i = 0; i < members.size(); ++i) (*rows)(i, c) *= weights_[i];
      }
    }
    return -1;
  }

  /// Member i moves by X Y' (S^-1 r - (S + S^(1/2))^-1 y_i), where S = I + Y Y'.
  template <int Size>
  void find_moves() {
    const DynamicMatrix& y = weighted_images_;
    const bool among_members = Size == Eigen::Dynamic && y.rows() < y.cols();
    if (among_members) {
      multiply_into(gram_, y, y.transpose());
    } else {
      multiply_into(gram_, y.transpose(), y);
      multiply_into(cross_, y.transpose(), anomalies_);
    }
    const Cholesky<S, Size> factor(gram_.rows(),
                                   [&](Index i, Index j) { return gram_(i, j) + S(i == j); });
    const Spectrum<S, Size> spectrum = spectrum_of(factor);
    const auto shrinks = tabulate<Vector<S, Size>>(gram_.rows(), [&](Index i) {
      return -1 / (spectrum.values[i] + std::sqrt(spectrum.values[i]));
    });
    const Matrix<S, Size> shrink = spectrum.apply(shrinks, identity<Matrix<S, Size>>(gram_.rows()));
    std::copy_n(shrink.data(), shrink.size(), gram_.data());

    S misfit = 0;
    if (among_members) {
      multiply_into(cross_, images_, y.transpose());
      multiply_into(gain_, cross_, gram_);
      multiply_into(moves_, gain_, anomalies_);
      const DynamicVector coefficients = factor.solve(times(y, innovation_));
      misfit = squared_norm(coefficients) +
               squared_norm(subtract(innovation_, transposed_times(y, coefficients)));
      add_to_moves(anomalies_, coefficients);
    } else {
      multiply_into(gain_, gram_, cross_);
      multiply_into(moves_, images_, gain_);
      const Vector<S, Size> white = factor.forward(Vector<S, Size>(innovation_));
      misfit = squared_norm(white);
      add_to_moves(cross_, factor.backward(white));
    }
    log_likelihood_ -= misfit / 2 + factor.log_determinant();
  }

  /// Moves every member by the sum of `rows`, with the weights `coefficients`.
  template <class V>
  void add_to_moves(const DynamicMatrix& rows, const V& coefficients) {
    for (Index c = 0; c < moves_.cols(); ++c) {
      S shift = 0;
      for (Index k = 0; k < coefficients.size(); ++k) shift += coefficients[k] * rows(k, c);
      for (Index i = 0; i < moves_.rows(); ++i) moves_(i, c) += shift;
    }
  }

  S inflation_;
  bool linearise_at_mean_;
  double log_likelihood_ = 0;
  DynamicVector weights_;
  DynamicVector innovation_;
  // These have a row for each member, so they are the transposes of the matrices in the formulas.
  DynamicMatrix anomalies_;
  DynamicMatrix images_;
  DynamicMatrix weighted_images_;
  DynamicMatrix moves_;
  DynamicMatrix gram_;
  DynamicMatrix cross_;
  DynamicMatrix gain_;
};

}  // namespace detail

/// An ensemble Kalman filter with a deterministic update. It takes any transition and needs no
/// Jacobian, but is only as right as its Gaussian picture, and it has no localisation.
template <class Model>
class Esrf : public ParticleFilter<Model, detail::EsrfProposal<Model>> {
 public:
  explicit Esrf(Model model, const EsrfOptions& options = {})
      : Esrf::ParticleFilter(std::move(model), {options}, options) {}
};

}  // namespace pflow
