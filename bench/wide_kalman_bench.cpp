// The Kalman filter and its smoother on sharp, tall and large models, against the textbook's
// equations in Eigen. The arguments are the states and the rows. Sizes are dynamic unless the name
// says fixed. `gap` is how far apart the means, covariances and log-likelihoods end.
#include <pflow/smoothing/rts.hpp>

#include "plain_kalman.hpp"

namespace {

using namespace plain;

template <int N, int M>
struct Kalman : Estimate<N> {
  const Linear<N, M>* linear;

  void predict() {
    this->x = linear->f * this->x;
    this->propagate(linear->f, linear->q);
  }

  /// With more rows than states it takes the information form, for a diagonal R.
  void update(const Vector<double, M>& z) {
    const Vector<double, M> residual = z - linear->h * this->x;
    if (z.size() <= this->x.size())
      return this->template correct<M>(linear->h, linear->r, residual);
    const Vector<double, M> scales = linear->r.diagonal().cwiseSqrt().cwiseInverse();
    const Matrix<double, M, N> rows = scales.asDiagonal() * linear->h;
    const Vector<double, M> white = scales.cwiseProduct(residual);
    const auto unit = Matrix<double, N>::Identity(rows.cols(), rows.cols());
    const Eigen::LLT<Matrix<double, N>> prior(this->p);
    const Eigen::LLT<Matrix<double, N>> information(prior.solve(unit) + rows.transpose() * rows);
    this->p = information.solve(unit);
    const Vector<double, N> pull = rows.transpose() * white;
    const Vector<double, N> shift = this->p * pull;
    this->x += shift;
    const auto logs = [](const auto& v) { return v.array().log().sum(); };
    this->log_evidence += logs(scales) - logs(prior.matrixLLT().diagonal()) -
                          logs(information.matrixLLT().diagonal()) -
                          (white.squaredNorm() - pull.dot(shift) +
                           static_cast<double>(z.size()) * pflow::detail::log_two_pi) /
                              2;
  }

  void step(const Vector<double, M>& z) {
    predict();
    update(z);
  }
};

/// Enough for a clock, and for a filter to settle.
int steps_for(Index states) { return states < 50 ? 200 : states < 150 ? 40 : 10; }

template <int N, int M>
void filter(benchmark::State& state, const Linear<N, M>& linear, bool predicts = true) {
  const auto model = linear.model();
  const int steps = predicts ? steps_for(linear.f.rows()) : 100;
  const auto measurements = pflow::simulate(model, steps, 1).measurements;
  race(state, Kalman<N, M>{linear.prior(), &linear}, pflow::KalmanFilter{model}, steps, 1e-6,
       [&](auto& filter) {
         for (const auto& z : measurements) {
           if (predicts) {
             filter.step(z);
           } else {
             filter.update(z);
           }
         }
       });
}

Linear<any, any> sized_by(const benchmark::State& state, double noise) {
  return random_linear<any, any>(state.range(0), state.range(1), noise);
}

void arma_sharp(benchmark::State& state) { filter(state, arma<any, any>(state.range(0), 1e-8)); }
void arma_exact(benchmark::State& state) { filter(state, arma<any, any>(state.range(0), 0)); }
void very_sharp(benchmark::State& state) { filter(state, sized_by(state, 1e-10)); }
void sharp(benchmark::State& state) { filter(state, sized_by(state, 1e-5)); }
void many_rows(benchmark::State& state) { filter(state, sized_by(state, 1)); }
void update_alone(benchmark::State& state) { filter(state, sized_by(state, 1), false); }

void fixed_very_sharp_6_3(benchmark::State& state) {
  filter(state, random_linear<6, 3>(6, 3, 1e-10));
}
void fixed_sharp_6_3(benchmark::State& state) { filter(state, random_linear<6, 3>(6, 3, 1e-5)); }
void fixed_very_sharp_30_10(benchmark::State& state) {
  filter(state, random_linear<30, 10>(30, 10, 1e-10));
}
void fixed_many_rows_30_10(benchmark::State& state) {
  filter(state, random_linear<30, 10>(30, 10, 1));
}

/// Rauch, Tung and Striebel's, which keeps each prediction.
template <int N, int M>
struct Smoother {
  Kalman<N, M> filter;
  std::vector<Estimate<N>> filtered{filter};
  std::vector<Estimate<N>> predicted = {};

  void step(const Vector<double, M>& z) {
    filter.predict();
    predicted.push_back(filter);
    filter.update(z);
    filtered.push_back(filter);
  }

  std::vector<Estimate<N>> smooth() const {
    std::vector<Estimate<N>> all = filtered;
    for (std::size_t k = predicted.size(); k-- > 0;) {
      const Matrix<double, N> gain =
          predicted[k].p.llt().solve(filter.linear->f * all[k].p).transpose();
      all[k].x += gain * (all[k + 1].x - predicted[k].x);
      all[k].p += gain * (all[k + 1].p - predicted[k].p) * gain.transpose();
    }
    return all;
  }
};

/// `speed_up` is that of `smooth()`, and `with_filter` that of both passes.
template <int N, int M>
void smooth(benchmark::State& state, const Linear<N, M>& linear) {
  Eigen::setNbThreads(1);
  const auto model = linear.model();
  const int steps = steps_for(linear.f.rows());
  const auto measurements = pflow::simulate(model, steps, 1).measurements;
  std::array<timing::Laps, 2> forward;
  std::array<timing::Laps, 2> back;
  const auto run = [&](auto smoother, int side) {
    forward[side].measure([&] {
      for (const auto& z : measurements) smoother.step(z);
    });
    decltype(smoother.smooth()) all;
    back[side].measure([&] { all = smoother.smooth(); });
    return all[1];
  };
  double apart = 0;
  for ([[maybe_unused]] auto iteration : state) {
    const auto textbook = run(Smoother<N, M>{{linear.prior(), &linear}}, 0);
    const auto own = run(pflow::RtsSmoother{pflow::KalmanFilter{model}}, 1);
    apart = gap(textbook.x, own.mean) + gap(textbook.p, own.covariance);
  }
  state.counters["with_filter"] =
      (forward[0].mean() + back[0].mean()) / (forward[1].mean() + back[1].mean());
  report(state, back[0], back[1], steps, apart, 1e-6);
}

void smoother(benchmark::State& state) { smooth(state, sized_by(state, 1)); }

/// Process noise so slight that the smoother may not square its roots.
void smoother_slight_noise(benchmark::State& state) {
  auto linear = sized_by(state, 1);
  linear.f = Eigen::MatrixXd::Identity(state.range(0), state.range(0)) + 0.001 * linear.f;
  linear.q *= 1e-6;
  smooth(state, linear);
}

void fixed_smoother_6_3(benchmark::State& state) { smooth(state, random_linear<6, 3>(6, 3, 1)); }

}  // namespace

BENCHMARK(arma_sharp)->Arg(4)->Arg(14)->Arg(26);
BENCHMARK(arma_exact)->Arg(4)->Arg(14)->Arg(26);
BENCHMARK(very_sharp)->Args({6, 3})->Args({15, 6})->Args({30, 2})->Args({60, 20});
BENCHMARK(fixed_very_sharp_6_3);
BENCHMARK(fixed_very_sharp_30_10);
BENCHMARK(sharp)->Args({6, 3})->Args({30, 2})->Args({200, 2});
BENCHMARK(fixed_sharp_6_3);
BENCHMARK(many_rows)->Args({30, 15})->Args({60, 20})->Args({200, 60})->Args({6, 100})->Args({40,
                                                                                             120});
BENCHMARK(fixed_many_rows_30_10);
BENCHMARK(update_alone)->Args({50, 2})->Args({100, 2})->Args({200, 2})->Args({400, 2});
BENCHMARK(smoother)->Args({6, 3})->Args({30, 2})->Args({60, 20})->Args({200, 2});
BENCHMARK(smoother_slight_noise)->Args({6, 3})->Args({60, 20});
BENCHMARK(fixed_smoother_6_3);
