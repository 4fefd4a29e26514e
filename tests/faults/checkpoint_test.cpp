// Checkpoints that were written once must load for good. Never change the kept bytes: give a new
// format a new version, and add its bytes here.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "support/checks.hpp"

namespace {

struct Push {
  double speed = 0;
  std::int32_t seconds = 0;
};

}  // namespace

template <>
struct pflow::Serialiser<Push> {
  static constexpr const char* name = "Push";
  static void write(ArchiveWriter& out, const Push& u) { out.write(u.speed, u.seconds); }
  static void read(ArchiveReader& in, Push& u) { in.read(u.speed, u.seconds); }
};

namespace {

using namespace checks;
using Cause = pflow::CheckpointError::Cause;

/// Seed 7, two particles at 1 and 4 with weights 3 : 1, and a pending Push{0.5, 6}.
const char* const bootstrap_version_1 =
    "8950464c4f570d0a01000000d3000000000000000900000000000000426f6f74737472617007000000000000"
    "00666c6f61743634010000000000000001000000000000000600000000000000285075736829070000000000"
    "0000020000000000000001000000000000000100000000000000000000000000000000000000000000000000"
    "0000000000000002000000000000000000000000000000010000000000000002000000000000000000000000"
    "00f03f00000000000010400b03ad7aea93f13f00000000000000000100000000000000010000000000000000"
    "0000000000e03f060000004a554d66";

/// The same particles with nothing pending, which carry N(1.25, 0.5) and N(3.5, 0.25).
const char* const pfpf_version_1 =
    "8950464c4f570d0a0100000056010000000000002800000000000000506650662077697468206120636f7661"
    "7269616e636520666f722065616368207061727469636c650700000000000000666c6f617436340100000000"
    "0000000100000000000000060000000000000028507573682907000000000000000200000000000000020000"
    "0000000000010000000000000000000000000000c00000000000000000000000000000000000020000000000"
    "0000000000000000000001000000000000000200000000000000000000000000f03f00000000000010400b03"
    "ad7aea93f13f0000000000000000000000000000000002000000000000000200000000000000000000000000"
    "e03f000000000000f43f000000000000d03f0000000000000c40100000000000000000000000010000000100"
    "0000010000000100000001000000010000000100000001000000010000000100000001000000010000000100"
    "00000100000001000000fa22ffb1";

/// The prior N(0, 1), Push{0.5, 6}, and the measurement 5.
const char* const kalman_version_1 =
    "8950464c4f570d0a010000007b0000000000000006000000000000004b616c6d616e0700000000000000666c"
    "6f617436340100000000000000010000000000000006000000000000002850757368290100000000000000eb"
    "76f8d1c41f02c001000000000000000100000000000000000000000000104001000000000000000100000000"
    "000000000000000000e03f6058e82c";

/// Two particles of a position and a speed, after one step with the measurement 2.
const char* const guided_version_1 =
    "8950464c4f570d0a01000000290100000000000006000000000000004775696465640700000000000000666c"
    "6f61743634020000000000000002000000000000000200000000000000282900000000000000000200000000"
    "000000020000000000000001000000000000000ce57cf09da4f5bf0000000000000000000000000000000000"
    "020000000000000000000000000000000200000000000000020000000000000023dcec14fe8bfa3f8986ea33"
    "853ff93fd2a14f644a0bf83f568689050763edbf2d47811f3c5401c0ace32dcdfb03ffbf0000000000000000"
    "0102000000000000000200000000000000000000000000000000000000000000000000000000000000000000"
    "000000f03f020000000000000002000000000000000000000000000000dbe55530eb01dbbf00000000000000"
    "00d53c3b7d7c4ef13f58d899c0";
const char* const shared_pfpf_version_1 =
    "8950464c4f570d0a010000002a010000000000001800000000000000506650662077697468206f6e6520636f"
    "76617269616e63650700000000000000666c6f61743634020000000000000002000000000000000200000000"
    "00000028290000000000000000020000000000000002000000000000000100000000000000555073bd0cfdf6"
    "bf00000000000000000000000000000000000200000000000000000000000000000002000000000000000200"
    "0000000000004bdd719f8334fc3f10ec648b3ddef63f3e83232da9b8f63ff66ff6fcc8a8fabf70380d417000"
    "01c0c5e70cafc91301c000000000000000000200000000000000010000000000000081fdb141e779f93f90bc"
    "751b3375bcbf02000000000000000200000000000000721cc7711cc7e13f1bc7711cc771dc3f1bc7711cc771"
    "dc3f8ee3388ee3381240a388de51";
const char* const daum_huang_version_1 =
    "8950464c4f570d0a010000001c0100000000000009000000000000004461756d4875616e6707000000000000"
    "00666c6f61743634020000000000000002000000000000000200000000000000282900000000000000000200"
    "00000000000002000000000000000100000000000000a6d345185014f6bf0000000000000000000000000000"
    "0000000200000000000000000000000000000002000000000000000200000000000000d60a33c9b991ff3fb2"
    "43ccac358ff93fc8b0e456df15fa3f53188fdbd0f7f7bfef39fafe422ee6bfef39fafe422ee6bf0000000000"
    "00000002000000000000000100000000000000cfdd0b90ccd3fc3f00b6d2134d76a93f020000000000000002"
    "00000000000000721cc7711cc7e13f1bc7711cc771dc3f1bc7711cc771dc3f8ee3388ee3381240019b00670b";

std::string from_hex(const std::string& hex) {
  std::string bytes;
  for (std::size_t i = 0; i < hex.size(); i += 2) {
    bytes += static_cast<char>(std::stoi(hex.substr(i, 2), nullptr, 16));
  }
  return bytes;
}

auto model(double process_noise = 0) {
  const auto move = [](const auto& x, const Push& u) { return x[0] + u.speed * u.seconds; };
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1},
      pflow::additive_transition(move, process_noise, pflow::inputs<Push>),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
}

/// Gives the cause of a refusal, after which the filter must be as it was.
template <class Filter>
std::optional<Cause> load(Filter& filter, const std::string& bytes) {
  const std::string before = saved(filter);
  std::istringstream stream(bytes);
  try {
    filter.load(stream);
    return std::nullopt;
  } catch (const pflow::CheckpointError& error) {
    if (saved(filter) != before) FAIL("a refused checkpoint changed the filter");
    return error.cause();
  }
}

/// The same payload in a sound frame.
std::string framed(const std::string& payload, std::uint32_t version = 1) {
  pflow::ArchiveWriter out;
  out.write_bytes(payload);
  std::ostringstream stream;
  pflow::detail::write_checkpoint(stream, version, out);
  return stream.str();
}

/// So few particles are not watched for impoverishment.
pflow::Options few() {
  pflow::Options options;
  options.particles = 9;
  return options;
}

/// Format 3 of the same particle filter: an unused backlog, dropped weight, check and recovery, and
/// nothing to watch for impoverishment or to draw again, come before the last `carried` bytes.
std::string migrated(const char* hex, std::size_t carried, pflow::Index states = 1) {
  const std::string bytes = from_hex(hex);
  std::string payload = bytes.substr(20, bytes.size() - 24);
  // Its particles have no common centre, and no covariances of their own.
  if (hex == guided_version_1) payload.append(1 + 2 * 8, '\0');
  pflow::ArchiveWriter watched;
  watched.write(Eigen::VectorXd::Zero(states).eval(), std::uint64_t{0});
  return framed(
      payload.insert(payload.size() - carried, std::string(1 + 15 * 8, '\0') + watched.bytes()), 3);
}

}  // namespace

TEST_CASE("Checkpoints of format 1 load, at any lane width") {
  pflow::Bootstrap particles{model(), few()};
  REQUIRE_FALSE(load(particles, from_hex(bootstrap_version_1)));
  CHECK((particles.options().seed == 7 && particles.options().particles == 2));
  CHECK(saved(particles) == migrated(bootstrap_version_1, 0));
  near({particles.mean()[0], particles.covariance()(0)}, {4.75, 1.6875});
  const pflow::Report report = particles.update(5.0);
  CHECK(report.step == 1);
  near(report.log_likelihood,
       std::log(0.75 * std::exp(log_normal(1, 1)) + 0.25 * std::exp(log_normal(2, 1))));

  const auto check_carry = [](auto filter) {
    REQUIRE_FALSE(load(filter, from_hex(pfpf_version_1)));
    near({filter.mean()[0], filter.log_likelihood()}, {1.75, -2});
    CHECK(saved(filter) == migrated(pfpf_version_1, 120));
  };
  check_carry(pflow::PfPf{model(1), pflow::Ledh{}, few(), pflow::EkfCovariance{}});
  check_carry(
      pflow::PfPf{pflow::with_lanes<1>(model(1)), pflow::Ledh{}, few(), pflow::EkfCovariance{}});

  pflow::ExtendedKalmanFilter kalman{model()};
  REQUIRE_FALSE(load(kalman, from_hex(kalman_version_1)));
  near({kalman.mean()[0], kalman.covariance()(0), kalman.log_likelihood()},
       {4, 0.5, log_normal(2, 2)});
  CHECK(load(kalman, from_hex(bootstrap_version_1)) == Cause::mismatch);
  CHECK(load(particles, from_hex(kalman_version_1)) == Cause::mismatch);
}

TEST_CASE("Checkpoints of format 1 keep what the other shells carry") {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const pflow::StateSpaceModel moving{
      pflow::Gaussian<2>{Eigen::Vector2d::Zero(), unit},
      pflow::linear_transition(Eigen::Matrix2d{{1, 1}, {0, 1}}, unit),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 1.0)};
  const auto check = [](auto filter, const char* hex, std::size_t carried, const Numbers& mean) {
    REQUIRE_FALSE(load(filter, from_hex(hex)));
    near(filter.mean(), mean, 1e-11);
    CHECK(saved(filter) == migrated(hex, carried, 2));
  };
  check(pflow::Guided{moving, few()}, guided_version_1, 114, {1.572102793819, 0.188367128517});
  check(pflow::PfPf{moving, pflow::Edh{}, few(), pflow::EkfCovariance{}}, shared_pfpf_version_1, 80,
        {1.592261559126, -0.111163324551});
  check(pflow::DaumHuang{moving, pflow::Edh{}, few()}, daum_huang_version_1, 81,
        {1.801708758050, 0.049730690641});
}

TEST_CASE("A finite input that overflows the state is refused before it can be saved") {
  pflow::Bootstrap filter{model()};
  const std::string before = saved(filter);
  refused("the inputs must lead to a finite one", [&] { filter.predict(Push{1e308, 6}); });
  CHECK(saved(filter) == before);
}

TEST_CASE("Every cut and every changed byte of a checkpoint is refused") {
  pflow::Bootstrap filter{model(), {5, 0, 0.5, pflow::Systematic{}, {}, {}}};
  const std::string bytes = from_hex(bootstrap_version_1);
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    std::string changed = bytes;
    changed[i] ^= 0x10;
    CHECK(load(filter, bytes.substr(0, i)) == Cause::cut_short);
    CHECK(load(filter, changed));
  }
  const std::string payload = bytes.substr(20, bytes.size() - 24);
  CHECK(load(filter, framed(payload, pflow::detail::checkpoint_version + 1)) ==
        Cause::newer_version);

  // With the checksum made right again, a change is refused or gives a filter that can be read.
  for (std::size_t i = 0; i < payload.size(); ++i) {
    for (const char value : {'\x00', '\x7f', '\xff'}) {
      std::string changed = payload;
      changed[i] = value;
      if (load(filter, framed(changed))) continue;
      near(filter.particles().weight(0) + filter.particles().weight(1), 1);
    }
  }
}
