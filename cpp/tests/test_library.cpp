// The header library with no Python, against closed forms. One translation unit, since each compiles the kernels.
#include <cfenv>
#include <cstdio>
#include <random>
#include <thread>

#include "tensortoc/solve/dissection.hpp"
#include "tensortoc/solve/local.hpp"
#include "tensortoc/solve/shifted.hpp"
#include "tensortoc/solve/survey.hpp"
#include "tensortoc/tensortoc.hpp"

using namespace tensortoc;

namespace {

int failures = 0;

void expect(bool holds, const char* what, int line) {
  if (holds) return;
  std::printf("line %d: %s\n", line, what);
  ++failures;
}

#define EXPECT(condition) expect(condition, #condition, __LINE__)
#define EXPECT_NEAR(a, b, tolerance) EXPECT(std::fabs((a) - (b)) <= (tolerance))
#define EXPECT_THROWS(Type, statement)      \
  try {                                     \
    (void)(statement);                      \
    expect(false, #statement, __LINE__);    \
  } catch (const Type& error) {             \
    EXPECT(std::strlen(error.what()) > 10); \
  }

std::vector<double> random_values(std::size_t count) {
  std::mt19937_64 engine(count);
  std::uniform_real_distribution<double> uniform(0, 1);
  std::vector<double> values(count);
  for (double& v : values) v = uniform(engine);
  return values;
}

struct Box {
  Axis x{"x", 0, 1}, y{"y", 0, 1}, z{"z", 0, 1};
  Field u = unknown({x, y});
  double at(const Field& f, double a, double b) const { return evaluate({f}, {x, y}, {a, b})[0]; }
};

void derivatives_and_restrictions() {
  const Box b;
  const Field f = sin(b.x * b.y) / (1.0 + b.x);
  EXPECT_NEAR(b.at(f.d(b.y, 2), 0.5, 0.3), -0.25 * std::sin(0.15) / 1.5, 1e-16);
  EXPECT_NEAR(value(exp(2.0 * b.x).d(b.x, 20).at(b.x, 0)), 0x1p20, 1e-9);
  EXPECT((b.x * b.y).is(b.x * b.y));
  EXPECT(b.at(sqrt(maximum(b.x - 0.5, 0.0)).d(b.x), 0.25, 0) == 0);
  EXPECT(to_string(b.x * (b.y + 2.0)) == "x*(y + 2)");
  EXPECT_THROWS(Error, Axis("t", 1, 1));
  EXPECT_THROWS(Error, value(b.u));
  EXPECT_THROWS(LimitError, f.d(b.x, 1000));
}

void integrals() {
  const Box b;
  EXPECT_NEAR(value(pow(b.x, 7.0).integral(b.x)), 0.125, 1e-16);
  EXPECT_NEAR(value(exp(b.x * b.y).integral(b.x).at(b.y, 1)), std::expm1(1.0), 1e-15);
  EXPECT_NEAR(b.at(abs(b.x - b.y).integral(b.x), 0, 0.3), 0.29, 1e-15);
  EXPECT_NEAR(b.at(where(b.x < b.y, exp(b.x), 0.0).integral(b.x).d(b.y), 0, 0.3), std::exp(0.3), 1e-15);
  EXPECT_THROWS(ConvergenceError, value((1.0 / b.x).integral(b.x)));
}

/// A walk that stops at the first function must not spoil the answers for the nodes beside it.
void degrees() {
  const Box b;
  const Field cubic = b.x * b.x * b.x * sin(b.y), square = (b.x + 1.0) * b.x;
  detail::Degree degree(b.x);
  EXPECT(std::isinf(degree(square + sin(b.x) * cubic)));
  EXPECT(degree(square) == 2);
  EXPECT(degree(cubic * square) == 5);
  EXPECT(std::isinf(degree(cubic - sin(b.x))));
  EXPECT(degree(sin(b.y)) == 0);
}

void coons_surface() {
  const Box b;
  const auto c = [](double x, double y) { return std::sin(3 * x) * std::cos(4 * y + x); };
  const Field gap = b.u - sin(3.0 * b.x) * cos(4.0 * b.y + b.x);
  const ConstrainedExpression ce(
      {gap.at(b.x, 0) == 0.0, gap.at(b.x, 1) == 0.0, gap.at(b.y, 0) == 0.0, gap.at(b.y, 1) == 0.0});
  const double x = 0.3, y = 0.8;
  const double coons = (1 - x) * c(0, y) + x * c(1, y) + (1 - y) * c(x, 0) + y * c(x, 1) - x * y * c(1, 1) -
                       (1 - x) * (1 - y) * c(0, 0) - (1 - x) * y * c(0, 1) - x * (1 - y) * c(1, 0);
  EXPECT_NEAR(b.at(ce(), x, y), coons, 1e-15);

  const Field g = exp(b.x * b.y);
  const std::vector<double> tensor = evaluate(ce.tensor(g), {b.x, b.y}, {x, y});
  const std::vector<double> vx = evaluate(ce.vector(b.x), {b.x}, {x}), vy = evaluate(ce.vector(b.y), {b.y}, {y});
  double contracted = 0;
  contract<double>(tensor.data(), {vx.data(), vy.data()}, ce.tensor_shape(), 1, &contracted);
  EXPECT_NEAR(contracted, b.at(ce(g), x, y), 1e-15);
  EXPECT_NEAR(b.at(ce(g), 1, y), c(1, y), 1e-15);
  EXPECT_NEAR(ce.check(ce(g) + 0.5)[2], 0.5, 1e-15);
}

void general_constraints() {
  const Box b;
  const ConstrainedExpression ce({(b.u.d(b.x) + 2.0 * b.u).at(b.x, 1) == 0.0, b.u.integral(b.x) == 1.0,
                                  b.u.at(b.y, 0) == b.u.at(b.y, 1), b.u.at(b.x, 0.3).at(b.y, 0.6) == 2.0});
  const Field f = ce(cos(3.0 * b.x * b.y));
  EXPECT_NEAR(b.at(f.d(b.x) + 2.0 * f, 1, 0.4), 0, 1e-13);
  EXPECT_NEAR(b.at(f.integral(b.x), 0, 0.4), 1, 1e-14);
  EXPECT_NEAR(b.at(f, 0.7, 0), b.at(f, 0.7, 1), 1e-14);
  EXPECT_NEAR(b.at(f, 0.3, 0.6), 2, 1e-14);
  EXPECT_THROWS(ConstraintError, ce.tensor());
}

void constrained_bases() {
  const Box b;
  const ConstrainedExpression ends({b.u.at(b.x, 0) == 1.0, b.u.at(b.x, 1) == b.y});
  const std::vector<Field> two = ends.basis(b.x, 3);  // (T_2 - T_0) / sqrt(2) and (T_3 - T_1) / sqrt(2)
  EXPECT(two.size() == 2);
  EXPECT_NEAR(value(two.at(0).at(b.x, 0.75)), -1.5 / std::sqrt(2.0), 1e-15);
  EXPECT_NEAR(value(two.at(1).at(b.x, 0.75)), -1.5 / std::sqrt(2.0), 1e-15);
  EXPECT(ends.basis(b.x, 1).empty() && ends.basis(b.y, 4).size() == 5);

  const ConstrainedExpression slopes({b.u.d(b.x).at(b.x, 0) == 0.0, b.u.d(b.x).at(b.x, 1) == 0.0});
  EXPECT(slopes.basis(b.x, 0).at(0).is(1.0) && slopes.basis(b.x, 2).size() == 1);

  Options options;
  options.support = {{b.x, {exp(b.x), sin(b.x), cos(b.x)}}};
  const ConstrainedExpression mixed(
      {b.u.at(b.x, 0) == b.u.at(b.x, 1), b.u.d(b.x).at(b.x, 0.3) == 2.0, b.u.integral(b.x) == b.y}, options);
  const std::vector<Field> small = mixed.basis(b.x, 10), large = mixed.basis(b.x, 40);
  EXPECT(small.size() == 8 && large.size() == 38);
  for (std::size_t k = 0; k < small.size(); ++k) EXPECT(small[k].is(large[k]));
  for (const Field& f : large) {
    for (const double violation : mixed.check(mixed() + f)) EXPECT_NEAR(violation, 0, 1e-13);
  }
  EXPECT_THROWS(Error, ends.basis(b.x, -1));
  EXPECT_THROWS(LimitError, ends.basis(b.x, 4096));
  EXPECT_THROWS(ConstraintError, ends.basis(b.z, 3));
}

void conflicts() {
  const Box b;
  const std::vector<Field> cavity{b.u.at(b.x, 0) == 0.0, b.u.at(b.x, 1) == 0.0, b.u.at(b.y, 1) == 1.0};
  EXPECT_THROWS(ConstraintConflict, ConstrainedExpression(cavity));
  Options options;
  options.on_conflict = OnConflict::Blend;
  const Field f = ConstrainedExpression(cavity, options)(sin(b.x + b.y));
  EXPECT_NEAR(b.at(f, 0.06, 1), 1, 1e-15);
  EXPECT_NEAR(b.at(f, 0, 0.94), 0, 1e-15);
  EXPECT_NEAR(b.at(f, 0, 1), 0.5, 1e-15);
  EXPECT_THROWS(ConstraintError, ConstrainedExpression({cavity[0], cavity[0]}));
  EXPECT_THROWS(ConstraintError, ConstrainedExpression({cavity[0]})(log(b.x)));
}

/// Every count around the block sizes, so that the sanitizers see each tail.
template <class Real>
void blocks_and_tails() {
  const Box b;
  const std::vector<double> c = random_values(3 * 7 * 2);
  const Evaluator evaluator({b.x * b.y - b.z, chebyshev(c, {3, 7, 2}, {b.x, b.y, b.z})}, {b.x, b.y, b.z});
  for (const std::size_t count : {1, 2, 3, 7, 8, 9, 23, 24, 25, 63, 64, 65, 127, 129, 257, 20'001}) {
    const std::vector<double> wide = random_values(3 * count);
    const std::vector<Real> p(wide.begin(), wide.end());
    std::vector<Real> out(2 * count);
    evaluator(p.data(), count, out.data());
    for (std::size_t i = 0; i < count; i += 1 + count / 100) {
      const auto t = [&](std::size_t k, std::size_t n) { return std::cos(n * std::acos(2.0 * p[3 * i + k] - 1)); };
      double sum = 0;
      for (std::size_t n = 0; n < c.size(); ++n) sum += c[n] * t(0, n / 14) * t(1, n / 2 % 7) * t(2, n % 2);
      EXPECT(out[i] == p[3 * i] * p[3 * i + 1] - p[3 * i + 2]);
      EXPECT_NEAR(out[count + i], sum, 400 * std::numeric_limits<Real>::epsilon());
    }
  }
}

void grids() {
  const Box b;
  const Field f =
      chebyshev(random_values(5 * 9), {5, 9}, {b.y, b.x}) * sin(b.x) + fourier(random_values(4), {4}, {b.y});
  for (const std::size_t count : {1, 3, 37}) {
    const std::vector<double> xs = random_values(count), ys = random_values(11);
    const std::vector<double> values = grid(f, {b.x, b.y}, {xs, ys});
    for (std::size_t i = 0; i < values.size(); i += 5) EXPECT_NEAR(values[i], b.at(f, xs[i / 11], ys[i % 11]), 1e-13);
  }
}

/// Enough points for machine code, on a grid that is swept, with an argument that machine code hands back.
void large_grids() {
  const Box b;
  std::vector<double> xs = random_values(37), ys = random_values(21), zs = random_values(25);
  ys[3] = 1e15;
  const std::vector<double> values =
      grid(sin(b.x * b.y + b.z) * exp(b.x * b.y * b.z * 1e-15) / (2.0 + tanh(b.x * b.z + b.y)), {b.x, b.y, b.z},
           {xs, ys, zs});
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double x = xs[i / 525], y = ys[i / 25 % 21], z = zs[i % 25];
    EXPECT_NEAR(values[i], std::sin(x * y + z) * std::exp(x * y * z * 1e-15) / (2 + std::tanh(x * z + y)), 2e-15);
  }
}

void contractions() {
  for (const std::vector<std::size_t>& shape :
       {std::vector<std::size_t>{2, 3}, {5, 4}, {1, 7}, {19, 21}, {2, 300}, {300, 3}}) {
    const std::size_t count = 77, entries = shape[0] * shape[1];
    const std::vector<double> m = random_values(count * entries), a = random_values(count * shape[0]),
                              b = random_values(count * shape[1]);
    std::vector<double> out(count);
    contract<double>(m.data(), {a.data(), b.data()}, shape, count, out.data());
    for (std::size_t i = 0; i < count; ++i) {
      double sum = 0;
      for (std::size_t e = 0; e < entries; ++e)
        sum += m[i * entries + e] * a[i * shape[0] + e / shape[1]] * b[i * shape[1] + e % shape[1]];
      EXPECT_NEAR(out[i], sum, 1e-14 * sum);
    }
  }
}

/// A ring with graded radii is linear in the radius, so arc lengths reproduce it. Even steps fold it.
template <class Real>
void transfinite_ring() {
  constexpr std::size_t radii = 9, angles = 41;
  std::vector<Real> ring, cuts[2], out(2 * radii * angles);
  for (std::size_t i = 0; i < radii; ++i) {
    for (std::size_t j = 0; j < angles; ++j) {
      const double radius = std::exp2(0.5 * i), angle = 0.15 * j;
      for (const double value : {radius * std::cos(angle), radius * std::sin(angle)}) {
        ring.push_back(static_cast<Real>(value));
        if (j == 0 || j == angles - 1) cuts[j != 0].push_back(ring.back());
      }
    }
  }
  const std::vector<std::array<const Real*, 2>> faces{{ring.data(), &ring[2 * (radii - 1) * angles]},
                                                      {cuts[0].data(), cuts[1].data()}};
  const auto fill = [&](const TransfiniteOptions& options) {
    return transfinite(faces, {radii, angles}, 2, out.data(), options);
  };
  EXPECT(fill({{Spacing{{}, true}, Spacing{}}}).count == 0);
  for (std::size_t i = 0; i < out.size(); ++i) EXPECT_NEAR(out[i], ring[i], 64 * std::numeric_limits<Real>::epsilon());
  const Folds folds = fill({});
  EXPECT(folds.count > 0 && folds.first.size() == 2 && folds.place.size() == 2);
  EXPECT_THROWS(Error, fill({{Spacing{{0, 1}}, Spacing{}}}));
  cuts[0][0] += 1;
  EXPECT_THROWS(ConstraintConflict, fill({}));
  cuts[0][5] = std::numeric_limits<Real>::quiet_NaN();
  EXPECT_THROWS(Error, fill({{}, 1.0}));
}

void long_sums_and_threads() {
  const Box b;
  const std::size_t before = detail::NodeTable::instance().size();
  std::vector<std::thread> threads;
  double slopes[3] = {};
  for (double& slope : slopes) {
    threads.emplace_back([&b, &slope] {
      Field sum = 0.0;
      for (int k = 1; k <= 20'000; ++k) sum = sum + (b.x + k) * b.y;
      slope = b.at(sum.d(b.y), 0, 0);
    });
  }
  for (std::thread& thread : threads) thread.join();
  for (const double slope : slopes) EXPECT(slope == 20'000.0 * 20'001 / 2);
  EXPECT(detail::NodeTable::instance().size() == before);
}

template <class Real>
void tables() {
  const Box b;
  const std::vector<double> xs{0, 0.1, 0.35, 0.4, 0.8, 1}, ys{0, 0.3, 0.5, 0.6, 1}, zs{0, 0.5, 1};
  const Field cubic = (pow(b.x, 3.0) - b.x) * (1.0 + pow(b.y, 3.0)) + b.z * b.y;
  const Field solid = sampled(grid(cubic, {b.x, b.y, b.z}, {xs, ys, zs}), {{b.x, xs}, {b.y, ys}, {b.z, zs, 1}});
  const Field step = sampled({0, 0, 0, 1, 1}, {{b.y, ys}}, {true});
  const Field saw = sampled({1, 3, 1}, {{b.z, zs, 1, true}});
  const Field exact_step =
      where(b.y < 0.5, 0.0, where(b.y > 0.6, 1.0, pow(10.0 * b.y - 5.0, 2.0) * (13.0 - 20.0 * b.y)));
  const Evaluator gaps({solid - cubic, (solid - cubic).d(b.x).at(b.z, 0.2), (solid - cubic).integral(b.y).at(b.z, 1),
                        step - exact_step, saw - (3.0 - 4.0 * abs(b.z - 0.5))},
                       {b.x, b.y, b.z});
  for (const std::size_t count : {1, 7, 1000}) {
    const std::vector<double> places = random_values(3 * count);
    const std::vector<Real> points(places.begin(), places.end());
    std::vector<Real> out(5 * count);
    gaps(points.data(), count, out.data());
    for (const Real gap : out) EXPECT_NEAR(gap, 0, 100 * std::numeric_limits<Real>::epsilon());
  }
  EXPECT_NEAR(value(saw.at(b.z, -1.75)), 2, 1e-15);
  EXPECT_THROWS(ConstraintConflict, ConstrainedExpression({b.u.at(b.x, 0) == step, b.u.at(b.y, 0) == 0.5}));
  EXPECT_THROWS(Error, sampled({1, 2}, {{b.x, xs}}));
  EXPECT_THROWS(Error, sampled({1, 2}, {{b.x, {1, 0}, 1}}));
}

void coupled_unknowns() {
  const Box b;
  const Field v = unknown({b.x, b.y}, "v"), k = unknown({}, "k");
  const CoupledExpression pair({(b.u + v).at(b.x, 0) == 5.0, (b.u - v).at(b.x, 0) == k * b.y}, {b.u, v, k});
  const std::vector<Field> free{exp(b.x * b.y), sin(b.x + b.y), 3.0}, f = pair(free), zero = pair.project(free);
  EXPECT_NEAR(b.at(f[0], 0, 0.5), 3.25, 1e-14);
  EXPECT_NEAR(b.at(f[1], 0, 0.5), 1.75, 1e-14);
  EXPECT_NEAR(b.at(f[1], 1, 0.5), std::sin(1.5) - std::sin(0.5) + 1.75, 1e-14);
  EXPECT(value(f[2]) == 3);
  EXPECT_NEAR(b.at(zero[0] + zero[1], 0, 0.5), 0, 1e-14);
  EXPECT_NEAR(b.at(pair.interpolant()[0], 0.3, 0.5), 2.5, 1e-14);
  for (const double gap : pair.check({f[0] + 1.0, f[1], f[2]})) EXPECT_NEAR(gap, 1, 1e-14);

  // u is fixed at the corner by its own data, so v must absorb the sum although it is listed first.
  const Field sum = (b.u + v).at(b.x, 0) == 5.0;
  const std::vector<Field> g = CoupledExpression({sum, b.u.at(b.y, 0) == 1.0}, {v, b.u})({free[0], free[1]});
  EXPECT_NEAR(b.at(g[0] + g[1], 0, 0.7), 5, 1e-14);
  EXPECT_NEAR(b.at(g[1], 0.7, 0), 1, 1e-14);
  EXPECT_THROWS(ConstraintConflict, CoupledExpression({sum, b.u.at(b.y, 0) == 1.0, v.at(b.y, 0) == 1.0}, {b.u, v}));
  EXPECT_THROWS(ConstraintConflict,
                CoupledExpression({b.u.at(b.x, 0) == k, b.u.at(b.y, 0) == 1.0}, {b.u, k})({b.x, 3.0}));
  EXPECT_THROWS(ConstraintError, CoupledExpression({sum, sum}, {b.u, v}));
  EXPECT_THROWS(ConstraintError, CoupledExpression({sum}, {b.u}));
  EXPECT_THROWS(ConstraintError, CoupledExpression({sin(b.u + v)}, {b.u, v}));
  EXPECT_THROWS(Error, pair({b.x}));
}

void approximations() {
  const Box b;
  const auto wave = [](const double* p) { return std::exp(p[0]) * std::sin(9 * p[1]); };
  const Field formula = exp(b.x) * sin(9.0 * b.y);
  const double exact = std::exp(0.3) * std::sin(6.3);
  EXPECT_NEAR(b.at(approximate(formula, {b.x, b.y}), 0.3, 0.7), exact, 1e-14);
  EXPECT_NEAR(b.at(approximate(wave, {b.y, b.x}, {1e-6}), 0.7, 0.3), exact, 3e-6);
  EXPECT_NEAR(b.at(approximate(Evaluator({formula}, {b.x, b.y}), {b.x, b.y}), 0.3, 0.7), exact, 1e-14);
  const auto single = [](const double* p) { return static_cast<float>(std::exp(*p)); };
  EXPECT_NEAR(b.at(approximate(single, {b.x}), 0.3, 0), std::exp(0.3), 1e-6);
  try {
    approximate(abs(b.x - 0.3) + b.y, {b.x, b.y}, {std::nullopt, 210});
    EXPECT(false);
  } catch (const ApproximationError& error) {
    EXPECT_NEAR(b.at(error.best, 0.8, 0.25), 0.75, 1e-3);
  }
  const auto kinked = [](const double* p) { return std::fabs(p[0] - 0.3) * std::exp(p[0] * p[1]) + (p[1] < 0.6); };
  const Field pieces = approximate_piecewise(kinked, {b.x, b.y});
  EXPECT_NEAR(b.at(pieces, 0.29, 0.59), 0.01 * std::exp(0.29 * 0.59) + 1, 1e-14);
  EXPECT_NEAR(b.at(pieces, 1, 0.6), 0.7 * std::exp(0.6), 1e-14);
  const Field factored = approximate_piecewise(b.x * exp(b.x * b.y).integral(b.x), {b.x, b.y});
  EXPECT_NEAR(b.at(factored, 0.3, 0.7), 0.3 * std::expm1(0.7) / 0.7, 1e-14);
  EXPECT_THROWS(Error, approximate(log(b.x - 0.5), {b.x}));
  EXPECT_THROWS(Error, approximate(formula, {b.x}));
  EXPECT_THROWS(Error, approximate(wave, {b.x, b.x}));
  EXPECT_THROWS(Error, approximate(wave, {b.x, b.y}, {-1.0}));

  const double s = 0.5, t = -0.2;  // x = 0.75 and y = 0.4 on [-1, 1]
  EXPECT_NEAR(b.at(legendre({1, 0, 0, 0, 0, 0, 0, 2}, {4, 2}, {b.x, b.y}), 0.75, 0.4), 1 + (5 * s * s * s - 3 * s) * t,
              1e-15);
  EXPECT_THROWS(Error, legendre({1, 2, 3}, {2, 2}, {b.x, b.y}));
}

void black_boxes() {
  const Box b;
  std::atomic<int> calls{0};
  const auto wave = [&](const double* p) { return ++calls, std::exp(p[0]) * std::sin(2 * p[1]); };
  const Field box = external(wave, {b.x, b.y}, {{{0, 1}, [](const double* p) { return 7 + p[0] * p[0]; }}}, "wave");
  EXPECT(b.at(box, 0.3, 0.7) == std::exp(0.3) * std::sin(1.4));
  EXPECT_NEAR(b.at(box.d(b.y).d(b.x), 0.3, 0.7), 0.6, 1e-12);
  EXPECT(calls == 1);
  double slopes[2] = {};
  std::thread other([&] { slopes[0] = b.at(box.d(b.x), 0.3, 0.7); });
  slopes[1] = b.at(box.d(b.x, 2), 0.3, 0.7);
  other.join();
  for (const double slope : slopes) EXPECT_NEAR(slope, std::exp(0.3) * std::sin(1.4), 1e-10);
  const int before = calls;
  EXPECT_NEAR(b.at(box.d(b.x, 3), 0.5, 0.5), std::exp(0.5) * std::sin(1.0), 1e-8);
  EXPECT(calls == before);
  EXPECT_NEAR(b.at(ConstrainedExpression({b.u.d(b.x).at(b.x, 1) == 2.0})(box).d(b.x), 1, 0.4), 2, 1e-11);

  const Field kink = external([](const double* p) { return std::fabs(*p - 0.5) * std::exp(*p); }, {b.x});
  EXPECT_NEAR(value(kink.d(b.x).at(b.x, 0.25)), -0.75 * std::exp(0.25), 1e-9);
  EXPECT_THROWS(ConvergenceError, b.at(kink.d(b.x), 0.25, 0));
  EXPECT_THROWS(Error, b.at(box.d(b.x), 1.5, 0));
  EXPECT_THROWS(Error, external(wave, {b.x, b.y}, {{{1}, wave}}));
  const auto broken = [](const double*) -> double { throw std::range_error("an error of its own"); };
  EXPECT_THROWS(std::range_error, b.at(external(broken, {b.x}).d(b.x), 0.5, 0));
}

void switches_and_peaks() {
  using detail::Survey;
  for (const double lo : {0.0, -1000.0}) {
    const Axis x("x", lo, lo + 1);
    const double c = lo + 1.0 / 3, rounding = 4e-16 * (1 - lo);
    const auto breaks = [&](const Field& f) { return Survey({x}, {f}).breaks().straight[0]; };
    const Field t = x - c;
    for (const Field& f : {x < c, x <= c, sign(t), abs(t), floor(t), ceil(t), mod(t, 1.0), maximum(x, c)})
      EXPECT(breaks(f) == std::vector<double>{c});
    for (const Field& f : {t * t<1e-18, exp(-1e18 * t * t)> std::exp(-1.0)}) {
      const std::vector<double> edges = breaks(f);
      EXPECT(edges.size() == 2 && std::fabs(edges[0] - c + 1e-9) + std::fabs(edges[1] - c - 1e-9) < 2 * rounding);
    }
    const std::vector<double> steps = breaks(floor(200.0 * x));
    EXPECT(steps.size() == 199);
    for (std::size_t i = 0; i < steps.size(); ++i) EXPECT_NEAR(steps[i], lo + double(i + 1) / 200, rounding);
    for (const Field& f :
         {exp(-1e8 * t * t), tanh(3e5 * t), atan(1e7 * t), erf(1e6 * t), 1.0 / (1e-12 + t * t), 1.0 / cosh(1e6 * t)}) {
      const std::vector<detail::Point> peaks = Survey({x}, {f}).breaks().peaks;
      EXPECT(!peaks.empty());
      for (const detail::Point& peak : peaks) EXPECT_NEAR(peak[0], c, 1e-12);
    }
    EXPECT(Survey({x}, {sin(9.0 * t) / (2.0 + t)}).features(64).empty());
    EXPECT(Survey({x}, {sign(t)}).jump(sign(t), 0) == c);
    EXPECT(!Survey({x}, {abs(t)}).jump(abs(t), 0));
    EXPECT_THROWS(LimitError, breaks(floor(1e9 * t)));
  }
  const Box b;
  const Survey::Breaks disc = Survey({b.x, b.y}, {hypot(b.x - 0.3, b.y - 0.6) < 1e-6, b.y < 0.25}).breaks();
  EXPECT(disc.straight == detail::GridLines({{}, {0.25}}) && disc.curved.size() == 2);
  for (const auto& points : disc.curved) {
    for (const detail::Point& p : points) EXPECT_NEAR(std::hypot(p[0] - 0.3, p[1] - 0.6), 1e-6, 1e-15);
  }
}

/// u'' = 6 x on five pieces, with u and u' continuous, u(0) = 0 and u(1) = 1. Its solution is x^3.
void dissection() {
  using namespace detail;
  const std::vector<double> breaks{0, 0.1, 0.35, 0.5, 0.9, 1};
  std::deque<Windows> matrices;
  std::deque<std::int64_t> rows;
  std::vector<CellTerm> terms;
  std::vector<double> right;
  const std::int64_t first = 0;
  const double signs[] = {1, -1};
  const auto add = [&](std::size_t order, double place, const Shape& pieces, double value) {
    rows.push_back(static_cast<std::int64_t>(right.size()));
    right.push_back(value);
    for (std::size_t side = 0; side < pieces.size(); ++side) {
      matrices.push_back(local_derivatives(breaks, 4, order, {place}, {pieces[side]}));
      terms.push_back({0, {&matrices.back()}, {&first}, &rows.back(), &signs[side], 1});
    }
  };
  add(0, 0, {0}, 0);
  add(0, 1, {4}, 1);
  for (std::size_t piece = 0; piece < 5; ++piece) {
    for (const double place : {breaks[piece], breaks[piece + 1]}) add(2, place, {piece}, 6 * place);
    for (std::size_t order = 0; piece > 0 && order < 2; ++order) add(order, breaks[piece], {piece - 1, piece}, 0);
  }
  const Dissection system({5}, {{4}}, right.size(), terms, 1e6);
  EXPECT(system.unknowns() == 20 && system.root_rows().size() == 2 && system.root_columns().size() == 2);
  system.forward(right.data());
  const double *const p = system.root().row(0), *const q = system.root().row(1);
  const double f = right[system.root_rows()[0]], g = right[system.root_rows()[1]];
  std::vector<double> state(20);
  state[system.root_columns()[0]] = (f * q[1] - g * q[0]) / (p[0] * q[1] - p[1] * q[0]);
  state[system.root_columns()[1]] = (g * p[0] - f * p[1]) / (p[0] * q[1] - p[1] * q[0]);
  system.backward(right.data(), state.data());
  for (std::size_t piece = 0; piece < 5; ++piece) {
    const double x = 0.3 * breaks[piece] + 0.7 * breaks[piece + 1];
    EXPECT_NEAR(local_derivatives(breaks, 4, 0, {x}, {piece}).times(0, state.data(), 1), x * x * x, 1e-14);
  }
  EXPECT_THROWS(LimitError, Dissection({5}, {{4}}, right.size(), terms, 100));
}

/// A sine is an eigenvector of the second difference, so each shifted system divides it by a known number.
void shifted_systems() {
  const std::size_t size = 30;
  const double angle = 3 * std::acos(-1.0) / (size + 1), eigenvalue = 2 - 2 * std::cos(angle);
  const std::vector<double> shifts{0, 0.5, -2, 1e6};  // -2 leaves a zero diagonal, and so needs exchanges
  std::vector<double> a, b, sines;
  for (std::size_t i = 0; i < size; ++i) a.insert(a.end(), {-1, 2, -1}), b.insert(b.end(), {0, 1, 0});
  for (std::size_t i = 0; i < shifts.size() * size; ++i) sines.push_back(std::sin(angle * double(i % size + 1)));
  for (const double most_bytes : {0.0, 1e6}) {  // with the factors found again, and kept
    std::vector<double> values = sines;
    detail::ShiftedSystems(a, b, 1, shifts, most_bytes).solve(values.data());
    for (std::size_t i = 0; i < values.size(); ++i)
      EXPECT_NEAR(values[i] * (eigenvalue + shifts[i / size]), sines[i], 1e-13);
  }
}

/// The expected weight is from mpmath.
void gauss_rules_without_long_double() {
  const detail::GaussRule rule = detail::gauss_rule<detail::DoubleDouble>(200);
  EXPECT_NEAR(rule.nodes[0], -0.99992807128506997705, 0x1p-53);
  EXPECT_NEAR(rule.weights[0] / 0.00018459009747129744397, 1, 0x1p-51);
}

void float_modes() {
  const Axis x("x", 0, 1);
  const Evaluator third({1 / x}, {x});
  const std::vector<double> points(1'000'000, 3.0);
  std::vector<double> values(points.size());
  std::fesetround(FE_UPWARD);
  third(points.data(), points.size(), values.data());
  const volatile double three = 3, upward = 1 / three;
  std::fesetround(FE_TONEAREST);
  EXPECT(upward > 0x1.5555555555555p-2);
  EXPECT(std::all_of(values.begin(), values.end(), [](double v) { return v == 0x1.5555555555555p-2; }));
}

}  // namespace

int main() {
  derivatives_and_restrictions();
  integrals();
  degrees();
  coons_surface();
  general_constraints();
  constrained_bases();
  conflicts();
  coupled_unknowns();
  approximations();
  black_boxes();
  blocks_and_tails<double>();
  blocks_and_tails<float>();
  grids();
  large_grids();
  tables<double>();
  tables<float>();
  contractions();
  transfinite_ring<double>();
  transfinite_ring<float>();
  long_sums_and_threads();
  switches_and_peaks();
  dissection();
  shifted_systems();
  gauss_rules_without_long_double();
  float_modes();
  std::printf("%d failures\n", failures);
  return failures == 0 ? 0 : 1;
}
