/// @file
/// pflow.hpp, and all that a robot needs to find itself on a map. See docs/localisation.md.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/cycle/recovery.hpp>
#include <pflow/maps/likelihood_field.hpp>
#include <pflow/maps/odometry.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <pflow/pflow.hpp>
#include <pflow/posterior/peaks.hpp>

#include <pflow/core/detail/restore_warnings.hpp>
