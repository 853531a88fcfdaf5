// Machine code against the compiled kernels, to the bit, for every operation. It runs on each processor's own encoder.
#include <cstdio>
#include <random>

#include "tensortoc/kernels/tapes.hpp"

using namespace tensortoc;
using namespace tensortoc::detail;

namespace {

int failures = 0;

std::vector<Field> axes() { return {Axis("x", 0, 1), Axis("y", 0, 1), Axis("z", 0, 1)}; }

/// Runs the fields on each set of points. Unless `may_decline`, machine code must take every block itself.
template <class Real>
void compare(const std::string& name, const std::vector<Field>& fields, const std::vector<std::vector<Real>>& clouds,
             bool may_decline) {
  const Tape portable = AccumulatorWriter::compile(fields, axes());
  const Tape blank = AccumulatorWriter::compile(std::vector<Field>(fields.size(), 12345.0), axes());
  const native::Format format{active_kernels->native_bytes, sizeof(Real)};
  const native::Plan plan(Schedule(fields, axes(), false), kernels<Real>().write_recipe,
                          native::Assembler::timing(format));
  const Tape encoded = native::Writer::compile(plan, format, kernels<Real>().longest.block);
  for (const std::vector<Real>& points : clouds) {
    const Shape shape{points.size() / 3};
    const auto values = [&](const Tape& tape, const Tape& fallback) {
      std::vector<Real> out(fields.size() * shape[0]);
      Arrays arrays{shape, {}, View::of(out.data(), shape), static_cast<std::ptrdiff_t>(shape[0] * sizeof(Real)), 1};
      for (std::size_t k = 0; k < 3; ++k) arrays.inputs.push_back(View::of(points.data() + k, shape, 3));
      TapeRun<Real>(tape, fallback, arrays).run();
      return out;
    };
    const std::vector<Real> expected = values(portable, portable),
                            found = values(encoded, may_decline ? portable : blank);
    if (encoded.block != 0 && std::memcmp(found.data(), expected.data(), found.size() * sizeof(Real)) == 0) continue;
    std::printf("%s, %zu bytes: wrong bits near (%g, %g, %g)\n", name.c_str(), sizeof(Real), points[0], points[1],
                points[2]);
    ++failures;
    return;
  }
}

template <class Real>
std::vector<Real> cloud(std::mt19937_64& engine, const std::array<double, 3>& sizes) {
  std::uniform_real_distribution<double> uniform(0.9, 1.1);
  std::vector<Real> points(3 * 101);
  for (std::size_t i = 0; i < points.size(); ++i) points[i] = static_cast<Real>(sizes[i % 3] * uniform(engine));
  return points;
}

/// Each has one sign and size, since a single rare argument takes its whole block off machine code.
template <class Real>
std::vector<std::vector<Real>> awkward_clouds(std::mt19937_64& engine) {
  using Limits = std::numeric_limits<Real>;
  const double least = Limits::min(), most = Limits::max();
  std::vector<std::vector<Real>> clouds;
  for (const double size :
       {least / 8, least, 8 * least, 1e-20, 1e-3,   0.5,   0.7, 1.0,   3.0, 20.0, 40.0,     64.0,      87.0,
        104.0,     660.0, 709.0,     745.0, 1080.0, 5.1e4, 1e5, 8.4e8, 1e9, 1e19, most / 8, most / 1.2}) {
    for (const double own : {size, -size}) {
      for (const std::array<double, 3> sizes : {std::array{own, own, own}, {own, 0.7, -2.0}, {2.0, own, 0.5}})
        clouds.push_back(cloud<Real>(engine, sizes));
    }
  }
  for (const double special : {0.0, -0.0, 1.0, -1.0, HUGE_VAL, -HUGE_VAL, std::nan(""), most, least}) {
    for (std::size_t k = 0; k < 12; ++k)
      clouds.emplace_back(cloud<Real>(engine, {0.7, 0.7, 0.7}))[k] = static_cast<Real>(special);
  }
  return clouds;
}

Field applied(Op op, const Field& a, const Field& b, const Field& c) {
  return arity(op) == 1 ? apply(op, a) : arity(op) == 2 ? apply(op, a, b) : apply(op, a, b, c);
}

template <class Real>
void every_operation() {
  std::mt19937_64 engine(1);
  const std::vector<std::vector<Real>> awkward = awkward_clouds<Real>(engine);
  const Field x = axes()[0], y = axes()[1], z = axes()[2];
  for (Op op{}; op != Op::Sinc; op = static_cast<Op>(static_cast<int>(op) + 1)) {
    const double usual = op == Op::Acosh ? 2 : 0.7;
    compare<Real>(name_of(op), {applied(op, x, y, z), applied(op, y * 1.1, y * 1.1, 0.3), applied(op, z, 0.3, x)},
                  {cloud<Real>(engine, {usual, usual, usual})}, false);
    for (const Field& f : {applied(op, x, y, z), applied(op, 1.7, y, 2.5), applied(op, x, -0.3, y)})
      compare<Real>(name_of(op), {f}, awkward, true);
  }
  compare<Real>("sin and cos", {sin(x), cos(x)}, awkward, true);
  compare<Real>("a peak that underflows", {exp(-800.0 * x), exp(-100.0 * x)}, {cloud<Real>(engine, {0.95, 1, 1})},
                false);
}

/// So many roots would keep the divider busy, so some may be computed by products.
void square_roots() {
  std::vector<Field> roots;
  for (int k = 0; k < 16; ++k) roots.push_back(sqrt(std::ldexp(1.0, k) * axes()[0]));
  std::mt19937_64 engine(2);
  compare<double>("square roots", roots, {cloud<double>(engine, {0.7, 1, 1})}, false);
  std::vector<std::vector<double>> clouds = awkward_clouds<double>(engine);
  // The root of 1 + (2 k + 1) 2^-52 lies within about k^2 2^-105 of the middle between two floats.
  for (int k = 0; k < 200; ++k) clouds.push_back({1 + (2 * k + 1) * 0x1p-52, 0, 0, 1 - (2 * k + 1) * 0x1p-53, 0, 0});
  compare<double>("square roots", roots, clouds, true);
}

/// Chains of dependent steps, short and long, which may take several vectors of points in each pass.
template <class Real>
void chains() {
  std::mt19937_64 engine(3);
  for (const std::size_t width : {1, 2, 3, 9}) {
    for (const int length : {1, 2, 4, 40}) {
      std::vector<Field> links(width, axes()[0]);
      Field sum = 0.0;
      for (std::size_t k = 0; k < width; ++k) {
        for (int i = 0; i < length; ++i) {
          const Field inner = links[k] * axes()[1] + static_cast<double>(k);
          links[k] = i % 3 == 0 ? sin(inner) : i % 3 == 1 ? floor(links[k] * 9.0) / 9.0 - atan(inner) : tanh(inner);
          sum = i % 2 == 0 ? links[k] - sum * links[k] : sum;
        }
      }
      links.push_back(sum);
      compare<Real>("chains", links, {cloud<Real>(engine, {0.7, -0.4, 1})}, false);
    }
  }
}

/// So many values stay alive that registers spill, offsets grow long, and the code takes several routines.
template <class Real>
void random_programs() {
  const Op ops[] = {Op::Add, Op::Sub, Op::Mul,  Op::Fma,  Op::Fma, Op::Neg,  Op::Abs,
                    Op::Sin, Op::Cos, Op::Tanh, Op::Atan, Op::Max, Op::Less, Op::Where};
  for (const std::size_t steps : {30, 100, 300, 1000, 12'000}) {
    std::mt19937_64 engine(steps);
    std::vector<Field> values = axes(), outputs;
    const auto any = [&] {
      return engine() % 2 == 0 ? Field(static_cast<double>(engine() % 100'000) / 1e5)
                               : values[engine() % values.size()];
    };
    for (std::size_t i = 0; i < steps; ++i) {
      const Op op = ops[engine() % std::size(ops)];
      const Field a = values[engine() % values.size()], b = any(), c = any();
      values.push_back(applied(op, a, b, c) * 0.5 + static_cast<double>(engine() % 100'000) / 1e6);
      if (i % 7 == 0) outputs.push_back(values.back());
    }
    compare<Real>(std::to_string(steps) + " random steps", outputs, {cloud<Real>(engine, {0.7, -0.4, 1})}, false);
  }
}

}  // namespace

int main() {
  constexpr int skipped = 77;
  if (!native::available || active_kernels->native_bytes == 0) return skipped;
  every_operation<double>();
  every_operation<float>();
  square_roots();
  chains<double>();
  chains<float>();
  random_programs<double>();
  random_programs<float>();
  std::printf("%d failures\n", failures);
  return failures == 0 ? 0 : 1;
}
