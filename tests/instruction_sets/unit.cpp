// Built once for each instruction set, with UNIT as the name of its one function. The model's types
// have names that both builds share, as those from a user's header would.
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>

struct Cubic {
  int* width;

  template <class T>
  T operator()(const pflow::Vector<T, 1>& x) const {
    *width = std::max(*width, pflow::detail::width_of<T>);
    return x[0] + x[0] * x[0] * x[0];
  }
};

/// Gives a log-likelihood, and the width of the lanes that the model really ran on.
double UNIT(int& width) {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(0.9, 0.5),
                                     pflow::gaussian_likelihood(Cubic{&width}, 0.2)};
  pflow::Guided guided{model};
  pflow::PfPf pfpf{model, pflow::Ledh{}};
  for (const double z : {1.0, 2.5, -0.5}) {
    guided.step(z);
    pfpf.step(z);
  }
  return guided.log_likelihood() + pfpf.log_likelihood();
}
