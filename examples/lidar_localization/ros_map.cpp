#include <Magick++.h>
#include <fmt/format.h>
#include <yaml-cpp/yaml.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "drive.hpp"
#include "support/text.hpp"

namespace lidar {
namespace {

namespace fs = std::filesystem;
using pflow::Occupancy;

constexpr std::uintmax_t most_yaml_bytes = 100'000;
constexpr std::uintmax_t most_image_bytes = 200'000'000;
constexpr double most_cells = 25e6;

[[noreturn]] void fail(const std::string& path, const std::string& cause) {
  throw std::runtime_error(path + ": " + cause);
}

std::string contents_of(const std::string& path, std::uintmax_t most_bytes) {
  std::error_code error;
  const std::uintmax_t size = fs::file_size(path, error);
  if (error) fail(path, error.message());
  if (size == 0) fail(path, "it is empty");
  if (size > most_bytes)
    fail(path, fmt::format("it has {} bytes, above the limit of {}", size, most_bytes));
  std::string bytes(size, '\0');
  if (!std::ifstream(path, std::ios::binary).read(bytes.data(), static_cast<std::streamsize>(size)))
    fail(path, "it cannot be read");
  return bytes;
}

/// The keys of a map's YAML file.
class Description {
 public:
  explicit Description(const std::string& path) : path_(path) {
    try {
      const YAML::Node root = YAML::Load(contents_of(path, most_yaml_bytes));
      if (!root.IsMap()) fail(path, "it must list keys such as image and resolution");
      for (const auto& entry : root) {
        if (!keys_.emplace(entry.first.Scalar(), entry.second).second)
          fail(path, "it has the key " + examples::excerpt(entry.first.Scalar()) + " twice");
      }
    } catch (const YAML::Exception& error) {
      fail(path, error.what());
    }
  }

  bool has(const std::string& key) const { return keys_.count(key) > 0; }
  std::string text(const std::string& key) const { return node(key).Scalar(); }

  double number(const std::string& key, double least, double most) const {
    return number(key, node(key), least, most);
  }

  bool flag(const std::string& key) const {
    bool value = text(key) == "1";
    if (!value && text(key) != "0" && !YAML::convert<bool>::decode(node(key), value))
      fail(path_, key + " is " + examples::excerpt(text(key)) + ", but it must be 0 or 1");
    return value;
  }

  Pose origin() const {
    const YAML::Node& list = node("origin");
    if (!list.IsSequence() || list.size() != 3) fail(path_, "origin must be [x, y, yaw]");
    return {number("the origin's x", list[0], -1e8, 1e8),
            number("the origin's y", list[1], -1e8, 1e8),
            number("the origin's yaw", list[2], -6.3, 6.3)};
  }

 private:
  const YAML::Node& node(const std::string& key) const {
    if (!has(key)) fail(path_, "it lacks the key " + key);
    return keys_.at(key);
  }

  double number(const std::string& name, const YAML::Node& given, double least, double most) const {
    const std::optional<double> value = examples::parse_real(given.Scalar());
    if (!value || *value < least || *value > most) {
      fail(path_, fmt::format("{} is {}, but it must be a number from {:g} to {:g}", name,
                              examples::excerpt(given.Scalar()), least, most));
    }
    return *value;
  }

  std::string path_;
  std::map<std::string, YAML::Node> keys_;
};

/// ROS goes by the content and not the name. Naming the format keeps the library from trying any of
/// its document formats.
std::string format_of(const std::string& path, const std::string& bytes) {
  if (bytes.rfind("\x89PNG", 0) == 0) return "PNG";
  if (bytes.rfind("BM", 0) == 0) return "BMP";
  if (bytes.size() > 1 && bytes[0] == 'P' && bytes[1] >= '1' && bytes[1] <= '7') return "PNM";
  fail(path, "a map's image must be a PGM, PNG or BMP file");
}

Magick::Image read_image(const std::string& path) {
  const std::string bytes = contents_of(path, most_image_bytes);
  const std::string format = format_of(path, bytes);
  MagickLib::ExceptionInfo trouble{};
  MagickLib::GetExceptionInfo(&trouble);
  MagickLib::InitializeMagickEx(nullptr, MAGICK_OPT_NO_SIGNAL_HANDER, &trouble);
  MagickLib::DestroyExceptionInfo(&trouble);
  const Magick::Blob blob(bytes.data(), bytes.size());
  const auto blank = [&] {
    Magick::Image image;
    image.quiet(true);
    image.fileName(format + ":");
    image.subRange(1);
    return image;
  };
  try {
    Magick::Image header = blank();
    header.ping(blob);
    if (static_cast<double>(header.columns()) * header.rows() > most_cells) {
      fail(path, fmt::format("it has {} by {} cells, above the limit of {:.0f} in all",
                             header.columns(), header.rows(), most_cells));
    }
    Magick::Image image = blank();
    image.read(blob);
    return image;
  } catch (const Magick::Exception& error) {
    fail(path, error.what());
  }
}

/// How a pixel becomes a cell.
class Shading {
 public:
  Shading(const Description& description, const std::string& path)
      : negate_(description.flag("negate")) {
    const std::string mode =
        description.has("mode") ? examples::lower_case(description.text("mode")) : "trinary";
    if (mode != "trinary" && mode != "scale" && mode != "raw")
      fail(path, "mode is " + examples::excerpt(mode) + ", but it must be trinary, scale or raw");
    is_raw_ = mode == "raw";
    if (is_raw_) return;
    least_occupied_ = description.number("occupied_thresh", 0, 1);
    most_free_ = description.number("free_thresh", 0, least_occupied_);
  }

  Occupancy operator()(const Magick::PixelPacket& pixel, bool has_alpha) const {
    const double shade = (1.0 * pixel.red + pixel.green + pixel.blue) / 3 / MaxRGBDouble;
    const double chance = is_raw_ ? std::round(255 * shade) / 100 : negate_ ? shade : 1 - shade;
    if (chance > 1 || (has_alpha && pixel.opacity != 0)) return Occupancy::unknown;
    if (chance <= most_free_) return Occupancy::free;
    return chance >= least_occupied_ ? Occupancy::occupied : Occupancy::unknown;
  }

 private:
  bool negate_;
  /// A raw map ignores its thresholds: only 0 is free, and only 100 occupied.
  double least_occupied_ = 1;
  double most_free_ = 0;
  bool is_raw_ = false;
};

}  // namespace

Map read_ros_map(const std::string& path) {
  const Description description(path);
  const double resolution = description.number("resolution", 0.001, 10);
  const Pose origin = description.origin();
  const Shading shading(description, path);
  const std::string image_path = fs::path(path).parent_path() / description.text("image");
  const Magick::Image image = read_image(image_path);

  const bool has_alpha = image.matte();
  std::vector<Occupancy> cells;
  // An image starts at its top, and a map at its bottom.
  for (unsigned row = image.rows(); row-- > 0;) {
    const Magick::PixelPacket* pixels =
        image.getConstPixels(0, static_cast<int>(row), image.columns(), 1);
    for (unsigned i = 0; i < image.columns(); ++i) cells.push_back(shading(pixels[i], has_alpha));
  }
  for (const Occupancy kind : {Occupancy::free, Occupancy::occupied}) {
    if (std::find(cells.begin(), cells.end(), kind) != cells.end()) continue;
    fail(image_path, fmt::format("no cell is {}; check negate and the thresholds in {}",
                                 kind == Occupancy::free ? "free" : "occupied", path));
  }
  // ROS's origin is the corner of the first cell, about which the yaw turns the map.
  const pflow::GridLayout<2> layout{{image.columns(), image.rows()},
                                    {resolution, resolution},
                                    {origin.x() + resolution / 2, origin.y() + resolution / 2}};
  return {{layout, std::move(cells)},
          pflow::compose_poses(origin, Pose(-origin.x(), -origin.y(), 0)),
          {path, image_path}};
}

}  // namespace lidar
