// Finds a vehicle's heading, unknown at the start, from an inertial unit and one position a second.
// This file needs only the library. Units are metres, seconds and radians.
#include <cstdio>
#include <pflow/pflow.hpp>

namespace {

using Eigen::Vector3d;

constexpr double dt = 0.01;
constexpr double gravity = 9.81;

/// The state is the position, the velocity, the attitude as a quaternion, and the biases of the
/// accelerometer and the gyroscope.
template <class T>
using State = pflow::Vector<T, 16>;

const auto strapdown = [](const auto& x, const Vector3d& force, const Vector3d& rate) {
  using T = typename std::decay_t<decltype(x)>::Scalar;
  using Axes = pflow::Vector<T, 3>;
  const pflow::Vector<T, 4> attitude = x.template segment<4>(6);
  const Axes acceleration = pflow::rotated(attitude, Axes(force - x.template segment<3>(10)));
  const Axes turn = dt * (rate - x.template tail<3>());
  State<T> next = x;
  next.template head<3>() += dt * x.template segment<3>(3);
  next.template segment<3>(3) += dt * (acceleration - Vector3d(0, 0, gravity));
  next.template segment<4>(6) = pflow::quaternion_product(attitude, pflow::quaternion_exp(turn));
  return next;
};

}  // namespace

int main() {
  // Deviations, with three turns about the body's axes in the quaternion's place.
  const pflow::Vector<double, 15> spread{2, 2,    2,    0.5,  0.5,  0.5,  0.02, 0.02,
                                         2, 0.05, 0.05, 0.05, 2e-3, 2e-3, 2e-3};
  const pflow::Vector<double, 15> noise{0,    0,    0,    1e-3, 1e-3, 1e-3, 5e-5, 5e-5,
                                        5e-5, 2e-5, 2e-5, 2e-5, 1e-6, 1e-6, 1e-6};
  const State<double> guess{0, 0, 0, 10, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0};
  const Eigen::Matrix3d identity = Eigen::Matrix3d::Identity();
  const pflow::StateSpaceModel model{
      pflow::Gaussian<16, double, 15>{guess, spread.cwiseAbs2().asDiagonal()},
      pflow::additive_transition(strapdown, noise.cwiseAbs2().asDiagonal(),
                                 pflow::inputs<Vector3d, Vector3d>),
      pflow::gaussian_likelihood(pflow::on_components<0, 1, 2>(pflow::linear(identity)), identity),
      pflow::QuaternionSpace<16, 6>{}};
  pflow::GaussianSum filter{model};

  // The unit points 150 degrees away from the guess, and the vehicle weaves.
  constexpr double degree = 3.14159265358979 / 180;
  pflow::RandomStream<> random({1});
  pflow::Vector<double, 15> offset = model.prior().noise().sample(random);
  offset[8] = 150 * degree;
  State<double> x = model.space().plus(guess, offset);

  std::printf("second  heading error (deg)  claimed (deg)  position error (m)  components\n");
  for (int k = 0; k <= 6000; ++k) {
    if (k % 100 == 0) filter.update(model.likelihood().sample(x, random));
    if (k % 1000 == 0) {
      const auto error = model.space().minus(x, filter.mean());
      std::printf("%6d  %19.2f  %13.2f  %18.2f  %10zu\n", k / 100, error[8] / degree,
                  std::sqrt(filter.covariance()(8, 8)) / degree, error.head<3>().norm(),
                  filter.components().size());
    }
    const Vector3d turn(0, 0, 0.2 * std::sin(0.3 * k * dt));
    const Vector3d felt = Vector3d(-turn.z() * x[4], turn.z() * x[3], gravity);
    const Vector3d force =
        pflow::rotated(pflow::quaternion_inverse<double>(x.segment<4>(6)), felt) +
        Vector3d(std::sin(0.5 * k * dt), 0, 0) + x.segment<3>(10);
    const Vector3d rate = turn + x.tail<3>();
    x = model.space().plus(strapdown(x, force, rate), model.transition().noise().sample(random));
    filter.predict(force, rate);
  }
}
