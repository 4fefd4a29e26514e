#include <iostream>
#include <pflow/pflow.hpp>
#include <iostream>
#include <pflow/localisation.hpp>
#include <pflow/filter/out_of_sequence.hpp>

namespace page_localisation {



void main() {
  using Eigen::Vector2d, Eigen::Vector3d;
  const auto range = [](const auto& p, const Vector2d& beacon) { return (p - beacon).norm(); };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<3>{{0, 0, 0}, Vector3d(100, 100, 10).asDiagonal()},  // x, y and heading
      pflow::odometry_transition(),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(range), 0.01), pflow::angles<2>};
  pflow::GaussianSum filter{model};

  const Vector2d beacons[] = {{-10, -10}, {15, -5}, {0, 15}};
  const Vector3d odometry(0.5, 0, 0.05);  // ahead, aside and turned
  Vector3d pose(6, -4, 2.5);
  pflow::RandomStream<> random({/*seed=*/1});
  for (int k = 0; k < 60; ++k) {
    pose = pflow::compose_poses(pose, odometry);
    const Vector2d& beacon = beacons[k % 3];
    const double z = range(pose.head<2>(), beacon) + 0.1 * random.normal();
    filter.step(pflow::Reading{z, beacon}, odometry);
  }
  std::cout << "estimate " << filter.mean().transpose() << "\ntruth " << pose.transpose() << '\n';
}
void blocks() {
{
// A room of 12 by 8 m with a cupboard, and a robot that crosses it.
const auto solid = [](double x, double y) {
  return x < 1 || x > 13 || y < 1 || y > 9 || (x > 10 && y > 7);
};
std::vector<pflow::Occupancy> cells;
for (int i = 0; i < 800 * 600; ++i) {
  const double x = 0.05 * (i % 800), y = 0.05 * (i / 800);
  const bool wall = !(solid(x - 0.1, y) && solid(x + 0.1, y) && solid(x, y - 0.1) && solid(x, y + 0.1));
  cells.push_back(!solid(x, y) ? pflow::Occupancy::free
                  : wall       ? pflow::Occupancy::occupied
                               : pflow::Occupancy::unknown);
}
struct Message { std::vector<float> ranges; Eigen::Vector3d odometry; };
std::vector<Message> messages(8);
for (int k = 0; k < 8; ++k) {
  messages[k].odometry = {0.5 * k, 0, 0};
  for (int beam = 0; beam < 180; ++beam) {
    const double angle = -1.5708 + 0.017453 * beam;
    float r = 0;
    while (!solid(3 + 0.5 * k + r * std::cos(angle), 4 + r * std::sin(angle))) r += 0.02F;
    messages[k].ranges.push_back(r);
  }
}
{
const pflow::OccupancyGrid map{{{800, 600}, {0.05, 0.05}}, cells};  // cells, and their size in metres
const pflow::Laser laser{180, -1.5708, 0.017453};                   // beams, first angle, angle step
const pflow::StateSpaceModel model{
    pflow::free_space_prior(map), pflow::odometry_transition(),
    pflow::tempered_likelihood(pflow::LikelihoodField{map, laser}, 2.0 / 60), pflow::angles<2>};
pflow::Options options;
options.particles = 50'000;
pflow::Bootstrap filter{model, options};
const std::vector<double> bins{0.5, 0.5, 0.5};
filter.adapt_particle_count(pflow::Kld{{bins, 0.05, 0.99, 500, 50'000}});
pflow::enable_recovery(filter, model.prior(), {50'000});

Eigen::Vector3d last = messages.front().odometry;
for (const auto& [ranges, odometry] : messages) {
  filter.step(ranges, pflow::relative_pose(last, odometry));
  last = odometry;
  const auto best = pflow::posterior_peaks(filter, bins, 8).front();
  std::cout << best.mean.transpose() << " with probability " << best.weight << '\n';
}
{
pflow::KldOptions kld;
kld.bin_widths = {0.5, 0.5, 0.2};
kld.error = 0.05;  // the KL divergence, which holds with kld.confidence
kld.least = 200;
kld.most = 50'000;
filter.adapt_particle_count(pflow::Kld{kld});
{
const auto turn = [](const auto& q, const Eigen::Vector3d& by) {
  using T = typename std::decay_t<decltype(q)>::Scalar;
  return pflow::quaternion_product(q, pflow::quaternion_exp(by.cast<T>().eval()));
};
const auto gravity = [](const auto& q) {
  return pflow::rotated(pflow::quaternion_inverse(q), Eigen::Vector3d(0, 0, 9.81));
};
const Eigen::Matrix3d small = 1e-4 * Eigen::Matrix3d::Identity();
const pflow::StateSpaceModel attitude{
    pflow::Gaussian<4, double, 3>{{0, 0, 0, 1}, small},
    pflow::additive_transition(turn, small, pflow::inputs<Eigen::Vector3d>),
    pflow::gaussian_likelihood(gravity, small), pflow::QuaternionSpace<4>{}};
{
const pflow::ExtendedKalmanFilter cart{pflow::StateSpaceModel{
    pflow::Gaussian<1>{0, 1},
    pflow::additive_transition([](const auto& x, double v, double dt) { return x[0] + v * dt; }, 0.1,
                               pflow::inputs<double, double>),
    pflow::gaussian_likelihood(pflow::linear(1.0), 0.1)}};
const double speed = 1, fix = 0.1;
{


pflow::OutOfSequence late{cart, 0.5};      // the horizon; then the starting time, if it is not 0
late.predict(0.1, speed, pflow::elapsed);  // the time, then the filter's inputs
late.predict(0.2, speed, pflow::elapsed);
if (late.accepts(0.13)) late.update(0.13, fix);  // or update(time, sensor, z), with a gate or not
std::cout << late.mean() << '\n';                // late.filter() gives the rest
}}}}}}}
}
