// Every filter, under its default options, against the exact posteriors of the zoo.
#include "reference/filters.hpp"
#include "reference/table.hpp"

int main(int argc, char** argv) {
  using namespace reference::filters;
  using reference::on_every_case;
  return reference::print_table(
      {on_every_case("ekf", ekf), on_every_case("ukf", ukf),
       on_every_case("gaussian-sum", gaussian_sum), on_every_case("bootstrap", bootstrap),
       on_every_case("guided", guided), on_every_case("auxiliary", auxiliary),
       on_every_case("pfpf-ledh", pfpf_ledh), on_every_case("pfpf-edh", pfpf_edh),
       on_every_case("pfapf", pfapf), on_every_case("upf", upf), on_every_case("gpfis", gpfis),
       on_every_case("mis-flow", mis_flow), on_every_case("daum-huang", daum_huang),
       on_every_case("esrf", esrf), on_every_case("gsmc", gsmc),
       on_every_case("block-pf", block_pf), on_every_case("mcmc-pf", mcmc_pf),
       on_every_case("smhmc", smhmc)},
      argc, argv);
}
