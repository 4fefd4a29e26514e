// error: a transition on_components needs noise from standard normals alone
#include <pflow/filter/bootstrap.hpp>
#include <pflow/random/student_t.hpp>

void follow() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{{0, 0}, Eigen::Matrix2d::Identity()},
      pflow::on_components<0>(pflow::linear_transition(1.0, pflow::student_t_noise(1.0, 4))),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 1.0)};
  pflow::Bootstrap{model}.step(1.0);
}
