#include <tensortoc/tensortoc.hpp>

tensortoc::Field declare() {
  const tensortoc::Axis x("x", 0, 1);
  const tensortoc::Field u = tensortoc::unknown({x});
  return tensortoc::ConstrainedExpression({u.at(x, 0) == 1.0, u.d(x).at(x, 1) == 2.0})(exp(x));
}
