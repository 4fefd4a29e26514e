/// @file
/// The ready-made motions and sensors, clutter, modes, the multi-target tracker and its score.
/// pflow.hpp has the filters.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/metrics/gospa.hpp>
#include <pflow/model/clutter_likelihood.hpp>
#include <pflow/model/switching_transition.hpp>
#include <pflow/tracking/motions.hpp>
#include <pflow/tracking/multi_target_tracker.hpp>
#include <pflow/tracking/sensors.hpp>

#include <pflow/core/detail/restore_min_max.hpp>
