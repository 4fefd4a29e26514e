#include <cmath>
#include <cstdio>

double sse2(int& width);
double avx2(int& width);

int main() {
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) {
    std::puts("Skipped: running two instruction sets in one program needs AVX2");
    return 0;
  }
  int narrow = 0;
  int wide = 0;
  const double first = sse2(narrow);
  const double second = avx2(wide);
  std::printf("%d lanes give %.12f, and %d give %.12f\n", narrow, first, wide, second);
  // With one state, a lane is two registers.
  return narrow == 4 && wide == 8 && std::abs(first - second) < 1e-9 ? 0 : 1;
}
