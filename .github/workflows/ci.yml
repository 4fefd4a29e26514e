name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      # It installs the packages that it needs.
      - run: .ci/run

  # Nobody has seen these two pass, so they do not block a merge.
  msvc:
    runs-on: windows-latest
    continue-on-error: true
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: vcpkg install eigen3 xsimd catch2 --triplet x64-windows
      - run: >
          cmake -B build -DPFLOW_BUILD_TESTS=ON
          "-DCMAKE_TOOLCHAIN_FILE=$env:VCPKG_INSTALLATION_ROOT/scripts/buildsystems/vcpkg.cmake"
      - run: cmake --build build --config Release --parallel 2 --target pflow_library_tests
      - run: ctest --test-dir build -C Release -L library --output-on-failure

  macos:
    runs-on: macos-latest
    continue-on-error: true
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: brew install eigen xsimd catch2 cli11 nlohmann-json fmt icu4c
      - run: cmake -B build -DPFLOW_BUILD_TESTS=ON -DICU_ROOT="$(brew --prefix icu4c)"
      - run: cmake --build build --parallel 2 --target pflow_library_tests acoustic_demo
      - run: ctest --test-dir build -L library --output-on-failure
      - run: build/examples/acoustic_demo
