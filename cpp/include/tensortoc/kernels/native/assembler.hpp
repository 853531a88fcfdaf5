// The encoder for the processor that this is compiled for.
#pragma once

#ifdef __aarch64__
#include "tensortoc/kernels/native/neon.hpp"
#else
#include "tensortoc/kernels/native/x86.hpp"
#endif

namespace tensortoc::detail::native {

#ifdef __aarch64__
using neon::Assembler;
#else
using x86::Assembler;
#endif

}  // namespace tensortoc::detail::native
