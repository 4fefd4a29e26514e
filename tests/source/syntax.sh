# Sourced: defines check_syntax FILE, which runs clang, and $scratch, a temporary folder.
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
jobs=${JOBS:-$(getconf _NPROCESSORS_ONLN)}

compiler="clang++ -std=c++17 -fopenmp -Wall -Wextra -Wpedantic -Werror -Iinclude -DOMPI_SKIP_MPICXX"
compiler+=" $(pkg-config --cflags-only-I eigen3 mpi-c | sed 's/-I\//-isystem \//g')"

check_syntax() { $compiler -fsyntax-only -x c++ "$@"; }
export compiler scratch
export -f check_syntax
