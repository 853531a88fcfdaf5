// Extended precision, where the processor has it.
#pragma once

namespace tensortoc::detail {

/// For small, ill-conditioned steps of set-up. On Apple silicon it is no wider than double, so nothing may rely on
/// more.
#ifdef TENSORTOC_NO_LONG_DOUBLE  // to test that on other processors
using Wide = double;
#else
using Wide = long double;
#endif
inline constexpr auto pi = static_cast<Wide>(3.141592653589793238462643383279502884L);

}  // namespace tensortoc::detail
