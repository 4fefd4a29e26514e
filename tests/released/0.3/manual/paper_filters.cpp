#include <iostream>
#include <pflow/pflow.hpp>

namespace page_paper_filters {
void blocks() {
{
const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
const double z = 1;
pflow::Options options;
{
pflow::PfPf usual{model};
pflow::PfPf as_published{model, pflow::Ledh{pflow::Schedule::euler()}, options, pflow::EkfCovariance{}};
{
pflow::Auxiliary tempered{model, options, pflow::AtPrediction{0.5}};
pflow::Auxiliary own{model, options,
                     [](const auto& from) { return from.log_likelihood(from.drawn()) / 2; }};
{
// For z = x + N(0, 1), the likelihood is also a density in x.
auto near_z = pflow::proposal(
    [](const auto& from, auto& random) { return from.measured()[0] + random.normal(); },
    [](const auto& from, const auto& x) { return from.log_likelihood(x); });

pflow::MisAuxiliaryOptions mixing;
mixing.shares = {1, 1, 2};
pflow::MisAuxiliary filter{
    model, std::tuple{pflow::TransitionProposal{}, near_z, pflow::FlowProposal{pflow::Ledh{}}}, mixing};
filter.step(z);
{
pflow::DaumHuang usual{model, pflow::Nzddh{}};
pflow::PfApf published{model, pflow::Nzddh<pflow::Hessian::full>{pflow::Grid::geometric(), false}};
}}}}}}
void main() {}
}
