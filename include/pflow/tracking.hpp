/// @file
/// pflow.hpp, with the ready-made motions and sensors, and the multi-target tracker.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/pflow.hpp>
#include <pflow/tracking/motions.hpp>
#include <pflow/tracking/multi_target_tracker.hpp>
#include <pflow/tracking/sensors.hpp>

#include <pflow/core/detail/restore_warnings.hpp>
