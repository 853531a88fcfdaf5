// tensortoc: the Tensor Theory of Connections. This header brings in the whole library.
#pragma once

#include "tensortoc/constraints/constrained_expression.hpp"
#include "tensortoc/constraints/coupled_expression.hpp"
#include "tensortoc/data/approximate.hpp"
#include "tensortoc/data/external.hpp"
#include "tensortoc/data/legendre.hpp"
#include "tensortoc/data/sampled.hpp"
#include "tensortoc/expression/text.hpp"
#include "tensortoc/grids/transfinite.hpp"
#include "tensortoc/kernels/evaluate.hpp"
#include "tensortoc/pieces/approximate.hpp"
