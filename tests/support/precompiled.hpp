/// @file
/// The headers that most tests need, compiled once.
#pragma once

#include <Eigen/Dense>
#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <functional>
#include <numeric>
#include <optional>
#include <pflow/pflow.hpp>
#include <random>
#include <sstream>
#include <string>
#include <tuple>
#include <vector>

#include "support/catch.hpp"
