// Memory bandwidth, measured by loops that do nothing else.
#include <xsimd/xsimd.hpp>

using Batch = xsimd::batch<double>;

/// Reads four streams at once, which keeps more cache lines in flight than one. `count` is a multiple of 64.
extern "C" double sum(const double* values, long count, int threads) {
  const long quarter = count / 4;
  double total = 0;
#pragma omp parallel num_threads(threads) reduction(+ : total)
  {
    Batch partial[4] = {0.0, 0.0, 0.0, 0.0};
#pragma omp for schedule(static)
    for (long i = 0; i < quarter; i += Batch::size) {
      for (long k = 0; k < 4; ++k) partial[k] += Batch::load_unaligned(values + k * quarter + i);
    }
    total += xsimd::reduce_add(partial[0] + partial[1] + partial[2] + partial[3]);
  }
  return total;
}

extern "C" void fill(double* values, long count, int threads) {
#pragma omp parallel for num_threads(threads) schedule(static)
  for (long i = 0; i < count; i += Batch::size) Batch(1.0).store_unaligned(values + i);
}
