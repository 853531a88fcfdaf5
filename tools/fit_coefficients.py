"""Print cpp/include/tensortoc/kernels/math/coefficients.hpp; pipe it through clang-format."""

from collections.abc import Callable, Iterable
from typing import Any

import mpmath as mp
import numpy as np

Real = Any  # mpmath has no type annotations
Function = Callable[[Real], Real]
Sample = tuple[Real, Real, Real]  # argument, wanted value, weight of the error

mp.mp.dps = 60


def rounded(value: Real, bits: int) -> Real:
    with mp.workprec(bits):
        return +mp.mpf(value)


def nodes(lo: Real, hi: Real, count: int = 200) -> list[Real]:
    return [lo + (hi - lo) * (1 - mp.cospi(mp.mpf(2 * i + 1) / (2 * count))) / 2 for i in range(count)]


def minimax(basis: Any, residual: Any) -> Any:
    """Lawson's reweighted least squares."""
    emphasis = np.ones(len(residual))
    for _ in range(60):
        root = np.sqrt(emphasis)
        step = np.linalg.lstsq(basis * root[:, None], residual * root, rcond=None)[0]
        emphasis *= np.abs(basis @ step - residual) + 1e-300
        emphasis = emphasis / emphasis.max() + 1e-12
    return step


def fit_samples(samples: list[Sample], count: int, bits: int) -> list[Real]:
    """Round the coefficients from the lowest up, fitting the others again to make up for each rounding."""
    x, weight = (np.array([float(sample[i]) for sample in samples]) for i in (0, 2))
    lo, hi = mp.mpf(x.min()), mp.mpf(x.max())
    mapped = np.array([-(hi + lo) / (hi - lo), 2 / (hi - lo)])
    chebyshev = [np.array([mp.mpf(1)]), mapped]
    while len(chebyshev) < count:
        chebyshev.append(np.convolve(2 * mapped, chebyshev[-1]) - np.append(chebyshev[-2], [0, 0]))
    vander = np.polynomial.chebyshev.chebvander(float(mapped[0]) + float(mapped[1]) * x, count - 1)
    result = [mp.mpf(0)] * count
    for first in range(count):
        for _ in range(3 if first == 0 else 1):
            residual = np.array([float(w * (f - mp.polyval(result[::-1], at))) for at, f, w in samples])
            step = minimax(vander[:, : count - first] * (weight * x**first)[:, None], residual)
            for size, polynomial in zip(step, chebyshev, strict=False):
                for power, coefficient in enumerate(polynomial):
                    result[first + power] += float(size) * coefficient
        result[first] = rounded(result[first], bits)
    return result


def pieces(value: Real, quanta: Iterable[int], bits: int) -> list[Real]:
    """Positive terms that sum to the value: multiples of 2^-quantum, then the rest."""
    result = []
    for quantum in quanta:
        result.append(mp.floor(value * 2**quantum) / 2**quantum)
        value -= result[-1]
    return [*result, rounded(value, bits)]


def table_cosine(sine: list[Real], count: int, bits: int) -> list[Real]:
    """Fitted to the error of the final sum, so that it also absorbs the rounding of the table."""
    samples = []
    for k in range(1, 5):
        s, c = rounded(mp.sinpi(mp.mpf(k) / 8), bits), rounded(mp.cospi(mp.mpf(k) / 8), bits)
        for r in nodes(-mp.pi / 16, mp.pi / 16):
            exact, z = mp.sin(k * mp.pi / 8 + r), r * r
            rest = exact - s - c * r * (1 + z * mp.polyval(sine[::-1], z))
            room = 2 ** mp.floor(mp.log(exact, 2)) * (0.4 if exact < 0.25 else 1)
            samples.append((z, rest / (s * z), s * z / room))
    return fit_samples(samples, count, bits)


def constants(bits: int) -> list[tuple[str, str, list[Real]]]:
    def pick(double: Any, single: Any) -> Any:
        return double if bits == 53 else single

    def fit(f: Function, weight: Function, lo: Real, hi: Real, counts: tuple[int, int]) -> list[Real]:
        return fit_samples([(x, f(x), weight(x)) for x in nodes(lo, hi)], pick(*counts), bits)

    def odd(f: Function, limit: Real, counts: tuple[int, int]) -> list[Real]:
        """P of f(r) = r + r^3 P(r^2)."""
        return fit(lambda z: (f(mp.sqrt(z)) / mp.sqrt(z) - 1) / z, lambda z: z, 0, limit**2, counts)

    def pair(value: Real) -> list[Real]:
        return [rounded(value, bits), rounded(value - rounded(value, bits), bits)]

    def exp_tail(r: Real) -> Real:
        return (mp.expm1(r) - r) / r**2

    def tanh_tail(z: Real) -> Real:
        return z**1.5 / (mp.sqrt(z) - mp.tanh(mp.sqrt(z)))

    def atanh_tail(z: Real) -> Real:
        return (mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 1) / z

    def erfc_argument(u: Real) -> Real:
        return (3 * u + 0.5) / (1 - u)

    def erfc_denominator(u: Real) -> Real:
        a = erfc_argument(u)
        return mp.exp(-a * a) / mp.erfc(a) / mp.sqrt(mp.pi)

    def erfinv_of(w: Real) -> Real:
        return mp.erfinv(mp.sqrt(-mp.expm1(-w)))

    half_pi, ln2, quarter = mp.pi / 2, mp.log(2), mp.pi / 4 * pick(1.0001, 1.005)
    log_limit = (3 - mp.sqrt(8)) ** 2 * 1.0001
    sine = odd(mp.sin, mp.pi / 16, (4, 2))
    return [
        ("half_pi", "pi / 2 as a sum", pair(half_pi)),
        ("half_pi_fused", "pi / 2 as positive terms", pieces(half_pi, pick((52, 106), (23, 47)), bits)),
        ("half_pi_short", "the same, in terms short enough to multiply exactly without FMA",
         pieces(half_pi, pick((36, 53, 90), (11, 23, 35)), bits)),
        ("ln2", "ln 2, with a short first term", pieces(ln2, [pick(42, 16)], bits)),
        ("log10_2", "log10(2), with a short first term", pieces(mp.log10(2), [pick(42, 16)], bits)),
        ("third", "1 / 3 as a sum", pair(mp.mpf(1) / 3)),
        ("log_root_pi", "ln(pi) / 2 as a sum", pair(mp.log(mp.pi) / 2)),
        ("sin", "sin r = r + r^3 P(r^2), |r| <= pi / 4", odd(mp.sin, quarter, (6, 3))),
        ("cos", "cos r = 1 + r^2 P(r^2), |r| <= pi / 4",
         fit(lambda z: (mp.cos(mp.sqrt(z)) - 1) / z, lambda z: z, 0, quarter**2, (7, 4))),
        ("sin_narrow", "as sin, |r| <= pi / 16", sine),
        ("cos_narrow", "as cos, |r| <= pi / 16; also absorbs the rounding of sin_table",
         table_cosine(sine, pick(4, 2), bits)),
        ("sin_table", "sin(k pi / 8), for a turn and a quarter",
         [rounded(mp.sinpi(mp.mpf(k) / 8), bits) for k in range(20)]),
        ("sinc", "sin(pi r) / pi = r + r^3 P(r^2), |r| <= 1 / 2", odd(lambda r: mp.sinpi(r) / mp.pi, 0.5, (8, 4))),
        ("atan", "atan r = r + r^3 P(r^2), |r| <= 1", odd(mp.atan, 1, (20, 8))),
        ("atan_narrow", "as atan, |r| <= tan(pi / 8)", odd(mp.atan, mp.tan(mp.pi / 8) * 1.0001, (11, 4))),
        ("asin", "asin r = r + r^3 P(r^2), |r| <= 1 / 2", odd(mp.asin, 0.5, (12, 5))),
        ("exp", "exp r = 1 + r + r^2 P(r), |r| <= ln(2) / 2", fit(exp_tail, abs, -0.3467, 0.3467, (10, 5))),
        ("exp_narrow", "as exp, |r| <= ln(2) / 32", fit(exp_tail, lambda r: r * r, -0.0217, 0.0217, (5, 2))),
        ("exp_table", "2^(k / 16)", [rounded(2 ** (mp.mpf(k) / 16), bits) for k in range(16)]),
        ("tanh", "tanh r = r - r^3 / P(r^2), |r| <= 0.7", fit(tanh_tail, lambda z: z, 0, 0.49, (8, 3))),
        ("log", "2 atanh s = 2 s + s^3 P(s^2), |s| <= 3 - sqrt(8)",
         fit(lambda z: 2 * atanh_tail(z), lambda z: z, 0, log_limit, (7, 3))),
        ("log_extended", "atanh s = s + s^3 / 3 + s^5 P(s^2), to ten more bits",
         fit(lambda z: (atanh_tail(z) - mp.mpf(1) / 3) / z, lambda z: z * z, 0, log_limit, (8, 3))),
        ("inverse_root", "1 / sqrt(t), |t - 1| <= 0.07, to half the bits",
         fit(lambda t: 1 / mp.sqrt(t), mp.sqrt, 0.93, 1.07, (5, 3))),
        ("erf", "erf r = r + r P(r^2), |r| <= 1 / 2",
         fit(lambda z: mp.erf(mp.sqrt(z)) / mp.sqrt(z) - 1, lambda z: 1, 0, 0.25, (9, 5))),
        ("erfc", "erfc a = exp(-a^2) / (sqrt(pi) (a + P(u))), u = (a - 1 / 2) / (a + 3), from 1 / 2 to underflow",
         fit(lambda u: erfc_denominator(u) - erfc_argument(u), lambda u: 1 / erfc_denominator(u),
             0, pick(0.888, 0.74), (22, 9))),
        ("erfinv", "erfinv a = a + a P(w), w = -log(1 - a^2) <= 4",
         fit(lambda w: erfinv_of(w) / mp.sqrt(-mp.expm1(-w)) - 1, lambda w: 1 / (1 + w / 4), 0, 4, (20, 8))),
        ("erfinv_tail", "erfinv a = sqrt(w) + P(u), u = 1 / sqrt(w) - 3 / 8, from w = 4 to the last a below 1",
         fit(lambda u: erfinv_of((u + 0.375) ** -2) - 1 / (u + 0.375), lambda u: u + 0.375,
             pick(-0.209, -0.125), 0.125, (28, 8))),
    ]  # fmt: skip


def main() -> None:
    print("// Constants of the elementary functions. Polynomials are weighted minimax fits, lowest power first.")
    print("// tools/fit_coefficients.py prints this file.")
    print("#pragma once\n\nnamespace tensortoc::detail::math {\n\ntemplate <class T>\nstruct Coefficients;\n")
    for name, bits in (("double", 53), ("float", 24)):
        print(f"template <>\nstruct Coefficients<{name}> {{")
        for key, meaning, values in constants(bits):
            texts = [repr(float(v)) if bits == 53 else f"{np.float32(v)!s}F" for v in values]
            if key == "sin_table":
                texts[0] = "-" + texts[0]  # the zero that leaves either zero unchanged in a sum
            if bits == 53:
                print(f"    /// {meaning}")
            print(f"    static constexpr {name} {key}[] = {{{', '.join(texts)}}};")
        print("};\n")
    print("}  // namespace tensortoc::detail::math")


if __name__ == "__main__":
    main()
