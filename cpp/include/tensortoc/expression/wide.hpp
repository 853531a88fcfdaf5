// Extended precision, where the processor has it.
#pragma once

namespace tensortoc::detail {

using Wide = long double;  ///< for small, ill-conditioned steps of set-up
inline constexpr Wide pi = 3.141592653589793238462643383279502884L;

}  // namespace tensortoc::detail
