#include "eigen_argument.hpp"

int main() { take({}); }
