// The SIMD elementary functions against long double libm, for the instruction set this file is compiled for.
//
// Usage: test_math [samples for each range] [function]. It prints the worst error of each function.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <random>
#include <string>
#include <vector>

#include "tensortoc/kernels/math.hpp"

namespace {

namespace math = tensortoc::detail::math;
using Wide = long double;
constexpr Wide pi = 3.14159265358979323846264338327950288L;

template <class T>
bool identical(T a, T b) {
  return (std::isnan(a) && std::isnan(b)) || (a == b && std::signbit(a) == std::signbit(b));
}

/// The error in units of the last place of the exact value; infinite for a wrong NaN or sign of zero.
template <class T>
double ulp_error(T got, Wide exact) {
  using Limits = std::numeric_limits<T>;
  if (exact == 0 || !std::isfinite(static_cast<T>(exact)) || std::isnan(got)) {
    return identical(got, static_cast<T>(exact)) ? 0 : HUGE_VAL;
  }
  if (std::signbit(got) != std::signbit(exact)) {
    return HUGE_VAL;
  }
  const int exponent = std::max(std::ilogb(exact), Limits::min_exponent - 1);
  return static_cast<double>(std::ldexp(std::fabs(got - exact), Limits::digits - 1 - exponent));
}

template <class T>
T numpy_mod(T x, T y) {
  const T rest = std::fmod(x, y);
  if (rest == 0) {
    return std::copysign(T{0}, y);
  }
  return (rest < 0) != (y < 0) ? rest + y : rest;
}

template <class T>
T numpy_floor_divide(T x, T y) {
  if (y == 0) {
    return x / y;
  }
  const T rest = std::fmod(x, y);
  const T quotient = (x - rest) / y - static_cast<T>(rest != 0 && (rest < 0) != (y < 0));
  if (quotient == 0) {
    return std::copysign(T{0}, x / y);
  }
  return std::floor(quotient) + static_cast<T>(quotient - std::floor(quotient) > T{0.5});
}

Wide exact_sinc(Wide x) {
  const Wide n = std::rint(x);
  if (x == n && std::isfinite(x)) {
    return x == 0 ? 1 : 0;
  }
  return std::sin(pi * (x - n)) / (pi * x) * (std::fmod(n, 2) == 0 ? 1 : -1);
}

/// By bisection on libm's erf, and on erfc where that is the smaller.
Wide exact_erfinv(Wide x) {
  const Wide a = std::fabs(x);
  if (!(a < 1)) {
    return a == 1 ? x * HUGE_VALL : NAN;
  }
  Wide lo = a / 2;
  Wide hi = 8 * a;
  for (int i = 0; i < 68; ++i) {
    const Wide middle = (lo + hi) / 2;
    ((a < 0.5L ? std::erf(middle) < a : std::erfc(middle) > 1 - a) ? lo : hi) = middle;
  }
  return x < 0 ? -lo : lo;
}

template <class T>
class Suite {
 public:
  using B = xsimd::batch<T>;
  using Limits = std::numeric_limits<T>;
  using Kernel = B (*)(B, B);
  using Reference = Wide (*)(Wide, Wide);

  Suite(int samples, std::string only) : samples_(samples), only_(std::move(only)) {}

  int run() {
    unary_functions();
    binary_functions();
    powers();
    grouped_loops();
    exact_values();
    return failures_;
  }

 private:
  struct Points {
    std::vector<T> x;
    std::vector<T> y;
    void add(Wide first, Wide second = 0) {
      x.push_back(static_cast<T>(first));
      y.push_back(static_cast<T>(second));
    }
  };

  static constexpr int lowest = Limits::min_exponent - Limits::digits;
  static constexpr int highest = Limits::max_exponent;

  Wide uniform(Wide lo, Wide hi) { return lo + (hi - lo) * std::ldexp(static_cast<Wide>(random_()), -64); }
  Wide either_sign(Wide x) { return random_() % 2 == 0 ? x : -x; }
  Wide magnitude(Wide lo, Wide hi) { return either_sign(std::exp2(uniform(lo, hi))); }

  static std::vector<T> specials() {
    std::vector<T> values{0, 0.5, 1, 1.5, 2, 2.5, 3, static_cast<T>(0.1), 1 / Limits::epsilon() + 1};
    values.insert(values.end(), {Limits::denorm_min(), Limits::min(), Limits::max(), Limits::infinity(),
                                 Limits::quiet_NaN(), 1 + Limits::epsilon(), 1 - Limits::epsilon() / 2});
    for (std::size_t i = values.size(); i-- > 0;) {
      values.push_back(-values[i]);
    }
    return values;
  }

  Points unary_points() {
    Points points;
    for (const T value : specials()) {
      points.add(value);
    }
    for (int i = 0; i < samples_; ++i) {
      for (const Wide range : {0.3L, 1.0L, 4.0L, 30.0L, -1.01L * lowest}) {
        points.add(uniform(-range, range));
      }
      points.add(magnitude(lowest, highest));
      points.add(magnitude(-30, 60));
      points.add(either_sign(1 + magnitude(-Limits::digits, 0)));
      points.add(either_sign(highest * std::log(2.0L) + uniform(-3, 1)));
      points.add(pi / 2 * (i + 1));
      points.add(pi / 2 * i + either_sign(uniform(pi / 16, 0.26)));  // where a table of eighths cancels most
      points.add(pi / 2 * std::rint(magnitude(0, 34)));
      points.add(pi / 16 * std::rint(magnitude(0, 20)) + magnitude(-30, -4));
      points.add(std::rint(magnitude(0, 12)) / 2);
    }
    return points;
  }

  Points binary_points() {
    Points points;
    for (const T x : specials()) {
      for (const T y : specials()) {
        points.add(x, y);
      }
    }
    for (int i = 0; i < samples_; ++i) {
      points.add(uniform(-4, 4), uniform(-4, 4));
      points.add(magnitude(lowest, highest), magnitude(lowest, highest));
      points.add(magnitude(-30, 30), magnitude(-30, 30));
      points.add(uniform(-9, 9), std::rint(uniform(-40, 40)));
      const auto divisor = static_cast<T>(magnitude(lowest, highest));
      points.add(divisor * std::rint(magnitude(0, Limits::digits + 2)), divisor);
      points.add(divisor * uniform(-3, 3), divisor);
      // Powers whose results span the whole range, where an error in log x is magnified most.
      for (const Wide base : {uniform(0.5, 2), std::fabs(magnitude(lowest, highest)), 1 + magnitude(-20, -2)}) {
        points.add(base, uniform(lowest, highest) / std::log2(base));
      }
    }
    return points;
  }

  /// The kernel on every point, a batch at a time.
  static std::vector<T> apply(Kernel kernel, const Points& points) {
    const std::size_t count = points.x.size();
    std::vector<T> results(count);
    std::array<T, B::size> x{};
    std::array<T, B::size> y{};
    for (std::size_t start = 0; start < count; start += B::size) {
      for (std::size_t lane = 0; lane < B::size; ++lane) {
        x[lane] = points.x[(start + lane) % count];
        y[lane] = points.y[(start + lane) % count];
      }
      kernel(B::load_unaligned(x.data()), B::load_unaligned(y.data())).store_unaligned(x.data());
      for (std::size_t lane = 0; lane < B::size && start + lane < count; ++lane) {
        results[start + lane] = x[lane];
      }
    }
    return results;
  }

  /// Checks the bound, and that each point gives the same bits among others as it does in a batch of its own.
  void check(const std::string& name, double bound, const Points& points, Kernel kernel, Reference reference) {
    if (!only_.empty() && only_ != name) {
      return;
    }
    const std::vector<T> results = apply(kernel, points);
    double worst = 0;
    std::size_t where = 0;
    bool independent = true;
    for (std::size_t i = 0; i < results.size(); ++i) {
      const double error = ulp_error(results[i], reference(points.x[i], points.y[i]));
      if (error > worst) {
        worst = error;
        where = i;
      }
      independent = independent && identical(results[i], kernel(B(points.x[i]), B(points.y[i])).get(0));
    }
    const bool passed = worst <= bound && independent;
    failures_ += passed ? 0 : 1;
    std::printf("%s float%zu %-12s %.3f ULP at (%.17g, %.17g)%s\n", passed ? "ok  " : "FAIL", 8 * sizeof(T),
                name.c_str(), worst, static_cast<double>(points.x[where]), static_cast<double>(points.y[where]),
                independent ? "" : ", depends on its neighbours");
  }

#define UNARY(name, bound) \
  check(#name, bound, points, [](B x, B) { return math::name(x); }, [](Wide x, Wide) { return std::name(x); })
#define BINARY(name, bound, reference)                                 \
  check(                                                               \
      #name, bound, points, [](B x, B y) { return math::name(x, y); }, \
      [](Wide x, Wide y) -> Wide { return reference; })

  void unary_functions() {
    const Points points = unary_points();
    const double tight = sizeof(T) == 8 ? 2 : 4;
    UNARY(sin, tight);
    UNARY(cos, tight);
    UNARY(exp, tight);
    UNARY(log, tight);
    UNARY(tanh, tight);
    UNARY(tan, 4);
    UNARY(asin, 4);
    UNARY(acos, 4);
    UNARY(atan, 4);
    UNARY(sinh, 4);
    UNARY(cosh, 4);
    UNARY(asinh, 4);
    UNARY(acosh, 4);
    UNARY(atanh, 4);
    UNARY(exp2, 4);
    UNARY(expm1, 4);
    UNARY(log2, 4);
    UNARY(log10, 4);
    UNARY(log1p, 4);
    UNARY(cbrt, 4);
    UNARY(erf, 4);
    UNARY(erfc, 4);
    check("erfinv", 4, points, [](B x, B) { return math::erfinv(x); }, [](Wide x, Wide) { return exact_erfinv(x); });
    UNARY(sqrt, 0.5);
    UNARY(floor, 0);
    UNARY(ceil, 0);
    UNARY(trunc, 0);
    UNARY(rint, 0);
    check(
        "sign", 0, points, [](B x, B) { return math::sign(x); },
        [](Wide x, Wide) { return x == 0 ? 0 : (std::isnan(x) ? x : std::copysign(1.0L, x)); });
    check("sinc", 4, points, [](B x, B) { return math::sinc(x, 0); }, [](Wide x, Wide) { return exact_sinc(x); });
    check(
        "sincos.sin", 0, points, [](B x, B y) { return math::sincos(x, x, y), x; },
        [](Wide x, Wide) -> Wide { return math::sin(B(static_cast<T>(x))).get(0); });
    check(
        "sincos.cos", 0, points, [](B x, B y) { return math::sincos(x, x, y), y; },
        [](Wide x, Wide) -> Wide { return math::cos(B(static_cast<T>(x))).get(0); });
  }

  void binary_functions() {
    const Points points = binary_points();
    BINARY(pow, 4, std::pow(x, y));
    BINARY(atan2, 4, std::atan2(x, y));
    BINARY(hypot, 4, std::hypot(x, y));
    BINARY(divide, 0, static_cast<T>(x) / static_cast<T>(y));
    BINARY(fmod, 0, std::fmod(x, y));
    BINARY(mod, 0, numpy_mod(static_cast<T>(x), static_cast<T>(y)));
    BINARY(floor_divide, 0, numpy_floor_divide(static_cast<T>(x), static_cast<T>(y)));
    BINARY(maximum, 0, x > y || std::isnan(x) ? x : y);
    BINARY(minimum, 0, x < y || std::isnan(x) ? x : y);
    BINARY(copysign, 0, std::copysign(x, y));
  }

  /// Each exponent fills whole batches, since powi takes one for all lanes.
  void powers() {
    Points points;
    for (int n = -64; n <= 64; ++n) {
      for (const T value : specials()) {
        points.add(value, n);
      }
      const Wide root = n == 0 ? 1 : n;
      for (int i = 0; i < samples_ / 32 || points.x.size() % B::size != 0; ++i) {
        points.add(uniform(-2, 2), n);
        points.add(magnitude(lowest / root, highest / root), n);
        points.add(magnitude((lowest - 2) / root, (Limits::min_exponent + 4) / root), n);
        points.add(magnitude((highest - 1) / root, (highest + 1) / root), n);
      }
    }
    check(
        "powi", 4, points, [](B x, B n) { return math::powi(x, static_cast<int>(n.get(0))); },
        [](Wide x, Wide n) { return std::pow(x, n); });
  }

  /// Runs `loop` in place, on runs of 1 to 11 batches, and compares with `single` to the bit.
  void check_loop(const char* name, const std::vector<T>& in, void (*loop)(std::size_t, T*), B (*single)(B)) {
    std::vector<T> out = in;
    std::size_t done = 0;
    for (std::size_t count = B::size; done + count <= in.size(); count = count % (11 * B::size) + B::size) {
      loop(count, out.data() + done);
      done += count;
    }
    for (std::size_t i = 0; i < done; ++i) {
      if (!identical(out[i], single(B(in[i])).get(0))) {
        std::printf("FAIL float%zu grouped %s at %.17g\n", 8 * sizeof(T), name, static_cast<double>(in[i]));
        ++failures_;
        return;
      }
    }
  }

#define GROUPED(name)                                                                                              \
  check_loop(                                                                                                      \
      #name, in, [](std::size_t n, T* x) { math::map_grouped<B>([](auto v) { return math::name(v); }, n, x, x); }, \
      [](B x) { return math::name(x); })

  void grouped_loops() {
    // Mostly ordinary points, so that groups both with and without a rare lane occur.
    std::vector<T> in = unary_points().x;
    for (std::size_t i = specials().size(); i < in.size(); ++i) {
      if (random_() % 50 != 0) in[i] = static_cast<T>(uniform(0, 9));
    }
    GROUPED(exp);
    GROUPED(tanh);
    GROUPED(log);
    GROUPED(tan);
    GROUPED(atan);
    const auto sine = [](B x) { return math::sin(x); };
    const auto cosine = [](B x) { return math::cos(x); };
    static std::array<T, 11 * B::size> other;
    check_loop("sin", in, [](std::size_t n, T* x) { math::map_sincos<B, true, false>(n, x, nullptr, x); }, sine);
    check_loop("cos", in, [](std::size_t n, T* x) { math::map_sincos<B, false, true>(n, nullptr, x, x); }, cosine);
    check_loop("sincos", in, [](std::size_t n, T* x) { math::map_sincos<B, true, true>(n, x, other.data(), x); }, sine);
    check_loop(
        "sincos", in, [](std::size_t n, T* x) { math::map_sincos<B, true, true>(n, other.data(), x, x); }, cosine);
  }

  void expect(const char* what, B got, Wide wanted) {
    if (got.get(0) != static_cast<T>(wanted)) {
      std::printf("FAIL float%zu %s: %.17g for %.17Lg\n", 8 * sizeof(T), what, static_cast<double>(got.get(0)), wanted);
      ++failures_;
    }
  }

  /// Values that users compare with ==, or pass to floor.
  void exact_values() {
    expect("cos", math::cos(B(0)), 1);
    expect("sin", math::sin(B(static_cast<T>(pi / 2))), 1);
    expect("exp", math::exp(B(0)), 1);
    expect("cosh", math::cosh(B(0)), 1);
    expect("acos", math::acos(B(-1)), pi);
    expect("atan", math::atan(B(1)), pi / 4);
    expect("sinc'", math::sinc(B(0), 1), 0);
    for (int i = 1; i <= 100; ++i) {
      const B n(static_cast<T>(i));
      expect("cbrt", math::cbrt(n * n * n), i);
      expect("pow", math::pow(n, B(3)), i * i * i);
      expect("pow", math::pow(n * n, B(0.5)), i);
      expect("exp2", math::exp2(n), std::ldexp(1.0L, i));
      expect("log2", math::log2(math::exp2(n)), i);
    }
    for (int i = -10; i <= 22; ++i) {
      expect("log10", math::log10(B(static_cast<T>(std::pow(10.0L, i)))), i);
    }
  }

  int samples_;
  std::string only_;
  int failures_ = 0;
  std::mt19937_64 random_{1};  // NOLINT(bugprone-random-generator-seed): the same points in every run
};

}  // namespace

int main(int argc, char** argv) {
  if (std::numeric_limits<Wide>::digits < 64) {
    std::puts("long double is too narrow to judge double here; only float is tested");
  }
  const int samples = argc > 1 ? std::stoi(argv[1]) : 2000;
  const std::string only = argc > 2 ? argv[2] : "";
  int failures = Suite<float>(samples, only).run();
  if (std::numeric_limits<Wide>::digits >= 64) {
    failures += Suite<double>(samples, only).run();
  }
  return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
