/// @file
/// A series' autocovariances at every lag, in the time n log n.
///
/// They are the inverse Fourier transform of its power spectrum. Padding with n zeros keeps the end
/// of the series from meeting its start.
#pragma once

#include <cmath>
#include <pflow/core/types.hpp>
#include <utility>
#include <vector>

namespace pflow::detail {

/// The discrete Fourier transform in place, for a size that is a power of two. Eigen's would be
/// instantiated in every program that includes pflow.hpp.
inline void fourier_transform(std::vector<double>& real, std::vector<double>& imaginary) {
  const std::size_t size = real.size();
  for (std::size_t i = 1, reversed = 0; i < size; ++i) {
    std::size_t bit = size / 2;
    for (; (reversed & bit) != 0; bit /= 2) reversed ^= bit;
    reversed ^= bit;
    if (i > reversed) continue;
    std::swap(real[i], real[reversed]);
    std::swap(imaginary[i], imaginary[reversed]);
  }
  for (std::size_t half = 1; half < size; half *= 2) {
    for (std::size_t k = 0; k < half; ++k) {
      const double angle = -pi * static_cast<double>(k) / static_cast<double>(half);
      const double cosine = std::cos(angle);
      const double sine = std::sin(angle);
      for (std::size_t i = k; i < size; i += 2 * half) {
        const double x = cosine * real[i + half] - sine * imaginary[i + half];
        const double y = sine * real[i + half] + cosine * imaginary[i + half];
        real[i + half] = real[i] - x;
        imaginary[i + half] = imaginary[i] - y;
        real[i] += x;
        imaginary[i] += y;
      }
    }
  }
}

/// Entry k is the sum of (x[i] - mean) (x[i + k] - mean), over the length of x.
inline std::vector<double> autocovariances(Span<const double> x, double mean) {
  const auto length = static_cast<std::size_t>(x.size());
  std::size_t padded = 2;
  while (padded < 2 * length) padded *= 2;
  std::vector<double> real(padded);
  std::vector<double> imaginary(padded);
  for (Index i = 0; i < x.size(); ++i) real[i] = x[i] - mean;
  fourier_transform(real, imaginary);
  // The power spectrum is real and even, so its inverse transform is its forward one.
  for (std::size_t k = 0; k < padded; ++k) {
    real[k] =
        (real[k] * real[k] + imaginary[k] * imaginary[k]) / static_cast<double>(padded * length);
    imaginary[k] = 0;
  }
  fourier_transform(real, imaginary);
  return {real.data(), real.data() + length};
}

}  // namespace pflow::detail
