// Built with full optimisation and -Wsign-conversion, as errors: a user's build prints nothing.
#include <pflow/fitting.hpp>

namespace {

/// A level and eleven seasonal effects, under counts.
auto seasonal(const Eigen::VectorXd& parameters) {
  using Square = Eigen::Matrix<double, 12, 12>;
  Square motion = Square::Zero();
  motion(0, 0) = 1;
  motion.row(1).tail<11>().setConstant(-1);
  motion.block<10, 10>(2, 1).setIdentity();
  Square noise = Square::Zero();
  noise(0, 0) = parameters[0];
  return pflow::StateSpaceModel{
      pflow::Gaussian<12>{Eigen::Matrix<double, 12, 1>::Zero(), Square::Identity()},
      pflow::linear_transition(motion, noise),
      pflow::poisson_likelihood<1>([](const auto& x) { return pflow::exp(x[0] + x[1]); })};
}

}  // namespace

int main() try {
  const auto likelihood = pflow::twisted_likelihood(seasonal, std::vector<double>{1, 2, 3});
  return likelihood(Eigen::VectorXd::Ones(1), 1) < 0 ? 0 : 1;
} catch (const std::exception&) {
  return 1;
}
