// The table of kernels for one instruction set. Compile it with -ffp-contract=off: formulas round as written.
#pragma once

#include "tensortoc/kernels/simd/block.hpp"
#include "tensortoc/kernels/simd/contraction.hpp"
#include "tensortoc/kernels/simd/grids.hpp"
#include "tensortoc/kernels/simd/products.hpp"
#include "tensortoc/kernels/simd/recipes.hpp"

namespace tensortoc::detail::simd {

template <class B>
constexpr KernelsOf<typename B::value_type> kernels_of() {
  constexpr std::size_t widest = many_registers<B> ? 16 : 12, middle = many_registers<B> ? 8 : 6;
  constexpr std::size_t parts = many_registers<B> ? 1 : 2;
  return {
      B::size,
      {{widest * B::size, run_block<B, widest>}, {middle * B::size, run_block<B, middle>}, {B::size, run_block<B, 1>}},
      {parts * widest * B::size, run_block<B, widest, parts>},
      write_recipe<B>,
      fill<B>,
      deliver<B>,
      split_rows<B>,
      join_rows<B>,
      contract<B>};
}

template <class Arch>
constexpr Kernels make_kernels(const char* name) {
  using Double = xsimd::batch<double, Arch>;
  return {name,
          native_bytes<Double>,
          kernels_of<Double>(),
          kernels_of<xsimd::batch<float, Arch>>(),
          multiply<Double>,
          grid_kernels<Double>()};
}

}  // namespace tensortoc::detail::simd
