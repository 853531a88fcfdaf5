// Elementary functions on xsimd batches.
#pragma once

#include <cmath>
#include <xsimd/xsimd.hpp>

#include "tensortoc/expression/sinc.hpp"

namespace tensortoc::detail::math {

template <class B, class F>
B each_lane(B x, B y, F f) {
    using T = typename B::value_type;
    T a[B::size];
    T b[B::size];
    x.store_unaligned(a);
    y.store_unaligned(b);
    for (std::size_t i = 0; i < B::size; ++i) {
        a[i] = static_cast<T>(f(a[i], b[i]));
    }
    return B::load_unaligned(a);
}

template <class B>
B sin(B x) {
    return each_lane(x, x, [=](double a, double) { return std::sin(a); });
}

template <class B>
B cos(B x) {
    return each_lane(x, x, [=](double a, double) { return std::cos(a); });
}

template <class B>
B tan(B x) {
    return each_lane(x, x, [=](double a, double) { return std::tan(a); });
}

template <class B>
B asin(B x) {
    return each_lane(x, x, [=](double a, double) { return std::asin(a); });
}

template <class B>
B acos(B x) {
    return each_lane(x, x, [=](double a, double) { return std::acos(a); });
}

template <class B>
B atan(B x) {
    return each_lane(x, x, [=](double a, double) { return std::atan(a); });
}

template <class B>
B sinh(B x) {
    return each_lane(x, x, [=](double a, double) { return std::sinh(a); });
}

template <class B>
B cosh(B x) {
    return each_lane(x, x, [=](double a, double) { return std::cosh(a); });
}

template <class B>
B tanh(B x) {
    return each_lane(x, x, [=](double a, double) { return std::tanh(a); });
}

template <class B>
B asinh(B x) {
    return each_lane(x, x, [=](double a, double) { return std::asinh(a); });
}

template <class B>
B acosh(B x) {
    return each_lane(x, x, [=](double a, double) { return std::acosh(a); });
}

template <class B>
B atanh(B x) {
    return each_lane(x, x, [=](double a, double) { return std::atanh(a); });
}

template <class B>
B exp(B x) {
    return each_lane(x, x, [=](double a, double) { return std::exp(a); });
}

template <class B>
B exp2(B x) {
    return each_lane(x, x, [=](double a, double) { return std::exp2(a); });
}

template <class B>
B expm1(B x) {
    return each_lane(x, x, [=](double a, double) { return std::expm1(a); });
}

template <class B>
B log(B x) {
    return each_lane(x, x, [=](double a, double) { return std::log(a); });
}

template <class B>
B log2(B x) {
    return each_lane(x, x, [=](double a, double) { return std::log2(a); });
}

template <class B>
B log10(B x) {
    return each_lane(x, x, [=](double a, double) { return std::log10(a); });
}

template <class B>
B log1p(B x) {
    return each_lane(x, x, [=](double a, double) { return std::log1p(a); });
}

template <class B>
B cbrt(B x) {
    return each_lane(x, x, [=](double a, double) { return std::cbrt(a); });
}

template <class B>
B erf(B x) {
    return each_lane(x, x, [=](double a, double) { return std::erf(a); });
}

template <class B>
B erfc(B x) {
    return each_lane(x, x, [=](double a, double) { return std::erfc(a); });
}

template <class B>
B floor(B x) {
    return each_lane(x, x, [=](double a, double) { return std::floor(a); });
}

template <class B>
B ceil(B x) {
    return each_lane(x, x, [=](double a, double) { return std::ceil(a); });
}

template <class B>
B trunc(B x) {
    return each_lane(x, x, [=](double a, double) { return std::trunc(a); });
}

template <class B>
B rint(B x) {
    return each_lane(x, x, [=](double a, double) { return std::rint(a); });
}

template <class B>
B sign(B x) {
    return each_lane(x, x, [=](double a, double) { return a > 0 ? 1.0 : a < 0 ? -1.0 : a == 0 ? 0.0 : a; });
}

template <class B>
B pow(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return std::pow(a, b); });
}

template <class B>
B atan2(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return std::atan2(a, b); });
}

template <class B>
B hypot(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return std::hypot(a, b); });
}

template <class B>
B fmod(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return std::fmod(a, b); });
}

template <class B>
B copysign(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return std::copysign(a, b); });
}

template <class B>
B mod(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { double r = std::fmod(a, b); return r == 0 ? std::copysign(0.0, b) : (r < 0) != (b < 0) ? r + b : r; });
}

template <class B>
B floor_divide(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { double r = std::fmod(a, b); return b == 0 ? a / b : std::rint((a - r) / b) - (r != 0 && (r < 0) != (b < 0)); });
}

template <class B>
B maximum(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return a > b || a != a ? a : b; });
}

template <class B>
B minimum(B x, B y) {
    return each_lane(x, y, [=](double a, double b) { return a < b || a != a ? a : b; });
}

template <class B>
B powi(B x, int n) {
    return each_lane(x, x, [=](double a, double) { return std::pow(a, static_cast<double>(n)); });
}

template <class B>
B sinc(B x, int order) {
    return each_lane(x, x, [=](double a, double) { return sinc_derivative<B>(a, order); });
}

template <class B>
void sincos(B x, B& s, B& c) {
    s = math::sin(x);
    c = math::cos(x);
}

}  // namespace tensortoc::detail::math
