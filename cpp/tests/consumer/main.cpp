#include <cstdio>
#include <tensortoc/tensortoc.hpp>

tensortoc::Field declare();

int main() {
  const tensortoc::Axis x("x", 0, 1);  // the same axis as in the other translation unit
  std::printf("%.17g\n", tensortoc::evaluate({declare()}, {x}, {0.5})[0]);
}
