/// @file
/// The ready-made motions and sensors, clutter, modes, the multi-target tracker and its score.
/// pflow.hpp has the filters.
#pragma once

#include <pflow/pflow.hpp>
#include <pflow/tracking/motions.hpp>
#include <pflow/tracking/multi_target_tracker.hpp>
#include <pflow/tracking/sensors.hpp>
