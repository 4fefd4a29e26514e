#include <iostream>
#include <pflow/pflow.hpp>
#include <pflow/testing/conformance.hpp>

namespace page_extending {
struct MyAuxiliary {
  static constexpr const char* name = "MyAuxiliary";  // goes into checkpoints

  template <class Step>
  void propose(Step& step) const {
    step.choose_ancestors([](const auto& from) { return from.log_likelihood(from.predicted()); });
    step.draw([](const auto& from, auto& /*random*/) {
      const auto x = from.drawn();
      return pflow::Weighted{x, from.log_likelihood(x)};
    });
  }
};
// Geometric Brownian motion: the noise multiplies the state, and there is still a density.
struct Growth {
  using Input = std::tuple<double>;
  static constexpr int noises = 1;
  double volatility = 0.3;

  template <class X, class W>
  auto next(const X& x, const W& w, double dt) const {
    return x[0] * pflow::exp(volatility * std::sqrt(dt) * w[0]);
  }

  template <class X>
  auto log_density(const X& x, const X& next, double dt) const {
    const double variance = volatility * volatility * dt;
    const auto step = pflow::log(next[0] / x[0]);
    return -0.5 * (step * step / variance + std::log(2 * 3.141592653589793 * variance)) -
           pflow::log(next[0]);
  }
};
struct Laplace {  // z = x[0] + noise with the density exp(-|noise|) / 2
  struct Seen : pflow::ObservationBase<Seen> {
    using Read = pflow::Components<0>;  // what p holds; the default is the whole state
    double z;

    pflow::Index count() const { return 1; }  // how many numbers were measured

    template <class T>
    T log_density(const pflow::Vector<T, 1>& p) const {
      return -pflow::abs(z - p[0]) - std::log(2.0);
    }

    // Rows J and r, so that the log-density at p + d is about a constant - |r - J d|^2 / 2.
    template <class T, class Rows>
    void linearise(const pflow::Vector<T, 1>& p, Rows& rows) const {
      const T slope = 1 / pflow::sqrt(pflow::abs(z - p[0]) + 0.01);
      rows.add(pflow::vector(slope), pflow::vector(slope * (z - p[0])));
    }
  };

  Seen observe(double z) const { return {{}, z}; }
};
// Linearises once, and jumps to that Gaussian's posterior.
struct OneJump {
  static constexpr pflow::FlowScope scope = pflow::FlowScope::local;

  template <class Problem, class T, int R>
  pflow::FlowMap<T, R> map(const Problem& problem, const pflow::Vector<T, R>& start) const {
    const auto local = problem.linearise(start);
    const auto posterior = problem.temper(local, T(1));
    const pflow::Matrix<T, R> identity = pflow::Matrix<T, R>::Identity(start.size(), start.size());
    const pflow::Matrix<T, R> shrink = posterior.precision.backward(identity);
    // Where start ends up, in how many steps and in which lanes; the matrix; its log determinant.
    return {{posterior.mean + shrink * start, T(1), local.valid},
            shrink,
            -posterior.precision.log_determinant()};
  }

  template <class Problem, class T, int R>
  pflow::FlowPath<T, R> move(const Problem& problem, const pflow::Vector<T, R>& start,
                             pflow::RandomStream<T>& /*random*/) const {
    return map(problem, start).path;
  }
};
// Lets the flow assume a wider prior than the recursion has.
struct Inflated : pflow::EkfCovariance {
  template <class Covariance>
  Covariance for_flow(const Covariance& predicted, const pflow::RandomKey& /*key*/) const {
    return 1.5 * predicted;
  }
};
// A direction in the plane, kept as a unit vector.
struct Circle {
  static constexpr int size = 2;
  static constexpr int tangent_size = 1;

  template <class T>
  pflow::Vector<T, 1> minus(const pflow::Vector<T, 2>& a, const pflow::Vector<T, 2>& b) const {
    return pflow::vector(pflow::atan2(b[0] * a[1] - b[1] * a[0], a.dot(b)));
  }

  template <class T>
  pflow::Vector<T, 2> plus(const pflow::Vector<T, 2>& x, const pflow::Vector<T, 1>& turn) const {
    const T c = pflow::cos(turn[0]);
    const T s = pflow::sin(turn[0]);
    return pflow::vector(c * x[0] - s * x[1], s * x[0] + c * x[1]);
  }
};
void blocks() {
{
const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
const pflow::StateSpaceModel model{
    pflow::Gaussian<2>{{1, 1}, unit}, pflow::linear_transition(unit, unit),
    pflow::gaussian_likelihood([](const auto& x) { return x.norm(); }, 0.1)};
const double z = 1;
{
pflow::CustomFilter mine{model, MyAuxiliary{}, pflow::Options{}};
mine.step(z);
{
const pflow::StateSpaceModel price{pflow::Gaussian<1>{100, 1}, Growth{},
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 4.0)};
pflow::Guided{price}.step(103.0, /*dt=*/0.5);

const auto from_100 = price.motion(pflow::vector(100.0), {0.5});
const double log_p = from_100.log_density(from_100.next(pflow::vector(1.0)));
{
mine.update(Laplace{}, 0.3);
{
pflow::Options options;
options.resampler = [](pflow::Span<const double> weights, pflow::RandomStream<>& random,
                       pflow::Span<pflow::ParticleIndex> ancestors) {
  const double largest = *std::max_element(weights.begin(), weights.end());
  for (pflow::ParticleIndex& ancestor : ancestors) {
    do {
      ancestor = static_cast<pflow::ParticleIndex>(random.index_below(weights.size()));
    } while (random.uniform() * largest > weights[ancestor]);
  }
};
{
pflow::PfPf filter{model, OneJump{}, options, Inflated{}};
filter.step(z);
{
const auto same = [](const auto& x) { return x; };
const pflow::StateSpaceModel compass{
    pflow::Gaussian<2, double, 1>{{1, 0}, pflow::Matrix<double, 1>{0.5}},
    pflow::additive_transition(same, 0.01), pflow::gaussian_likelihood(same, 0.1, Circle{}),
    Circle{}};
pflow::Bootstrap heading{compass};
heading.step(Eigen::Vector2d(0, 1));
{


const std::vector<Eigen::Vector2d> directions{{1, 0}, {0.6, -0.8}};
for (const std::string& failure : pflow::space_failures(Circle{}, directions)) std::cerr << failure << '\n';
}}}}}}}}}
void main() {}
}
