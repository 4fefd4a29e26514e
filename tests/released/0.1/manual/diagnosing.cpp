#include <iostream>
#include <pflow/pflow.hpp>

namespace diagnosing_page {
void blocks() {
{
const auto sensor = [](const auto& x) { return x[0] * x[0]; };
const pflow::StateSpaceModel model{pflow::Gaussian<1>{1, 1}, pflow::linear_transition(1.0, 0.1),
                                   pflow::gaussian_likelihood(sensor, 0.1)};
pflow::Bootstrap filter{model};
const double z = 1;
{
const pflow::Report report = filter.step(z);
if (!report.ok()) std::cerr << report.message() << '\n';
std::cout << report.ess << ' ' << report.ancestor_ess << ' ' << report.log_likelihood << '\n';
{
const auto slope = [](const auto& x) { return 2 * x[0]; };
const pflow::JacobianCheck worst =
    pflow::check_jacobian(pflow::with_jacobian(sensor, slope), pflow::vector(0.7));
if (worst.error > 1e-6) std::cerr << "wrong at " << worst.row << ", " << worst.column << '\n';
{
filter.predict();
const pflow::Innovation fit = filter.innovation(z);
std::cout << fit.squared_distance << " on " << fit.degrees_of_freedom << " degrees of freedom\n";
const bool rejected = filter.update(z, pflow::Gate{0.999}).status == pflow::Status::rejected;
}}}}}
}
