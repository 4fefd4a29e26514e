#include <iostream>
#include <pflow/pflow.hpp>

namespace page_diagnosing {
void blocks() {
{
const auto sensor = [](const auto& x) { return x[0] * x[0]; };
const pflow::StateSpaceModel model{pflow::Gaussian<1>{1, 1}, pflow::linear_transition(1.0, 0.1),
                                   pflow::gaussian_likelihood(sensor, 0.1)};
pflow::Bootstrap filter{model};
const double z = 1;
{
const pflow::Report report = filter.step(z);
if (!report.ok() || report.warning != pflow::Warning::none) std::cerr << report.message() << '\n';
std::cout << report.ess << ' ' << report.ancestor_ess << ' ' << report.log_likelihood << '\n';
{
const auto jacobian = [](const auto& x) { return 2 * x[0]; };
const pflow::JacobianCheck worst =
    pflow::check_jacobian(pflow::with_jacobian(sensor, jacobian), pflow::vector(0.7));
if (worst.error > 1e-6) std::cerr << "wrong at " << worst.row << ", " << worst.column << '\n';
}}}}
void main() {}
}
