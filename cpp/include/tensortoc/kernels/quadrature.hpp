// Adaptive quadrature of many integrals at once.
//
// Each point keeps its own list of panels, and all open panels are evaluated in one batch. A panel is closed when
// two Gauss rules agree on it and every kink or jump of the graph lies outside it.
#pragma once

#include "tensortoc/expression/switches.hpp"
#include "tensortoc/expression/text.hpp"
#include "tensortoc/expression/uncertainty.hpp"
#include "tensortoc/kernels/arrays.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

class Quadrature {
 public:
  using Evaluation = std::function<void(Arrays)>;
  using Compiler = std::function<Evaluation(const std::vector<Field>& fields, const std::vector<Field>& inputs)>;

  Quadrature(const Field& integral, const Compiler& compile)
      : integral_(integral), axis_(operand(integral, 1)), others_(axes_of(integral)) {
    const Field body = operand(integral, 0);
    const auto& range = payload<Range>(integral);
    lo_ = std::min(range.lo, range.hi);
    hi_ = std::max(range.lo, range.hi);
    sign_ = range.lo < range.hi ? 1 : -1;
    const std::vector<Field> nodes =
        postorder({body}, [&](const Field& g) { return g->op != Op::Integral && g.depends_on(axis_); });
    const bool costly = std::any_of(nodes.begin(), nodes.end(),
                                    [](const Field& f) { return f->op == Op::Integral && has(operand(f, 0), Opaque); });
    const std::size_t panels = !others_.empty() ? 1
                               : costly         ? 2
                                                : 32;  // a single number can afford a closer first look
    for (std::size_t k = 0; k < panels; ++k)
      edges_.push_back(lo_ + (hi_ - lo_) * static_cast<double>(k) / static_cast<double>(panels));
    edges_.push_back(hi_);

    for (const Field& f : nodes) {
      if (f->op == Op::Series) add_knots(f);
    }
    const Field pieces = piece_number(nodes, axis_, hi_ - lo_);
    std::sort(edges_.begin(), edges_.end());
    edges_.erase(std::unique(edges_.begin(), edges_.end()), edges_.end());
    std::vector<Field> inputs = as_fields(others_);
    inputs.push_back(axis_);
    has_pieces_ = !pieces.is(0.0);
    first_look_ = compile(has_pieces_ ? std::vector<Field>{body, pieces} : std::vector<Field>{body}, inputs);
    compile_closer_look_ = [=] { return compile({body, pieces, uncertainty(body, false)}, inputs); };
  }

  /// The axes whose coordinates `operator()` takes, `count` values for each.
  const std::vector<Axis>& arguments() const { return others_; }

  void operator()(const double* columns, std::size_t count, double* out, int threads) const {
    const std::size_t group = std::max<std::size_t>(1, batch / (edges_.size() - 1));
    Work work{columns, count, threads};
    for (std::size_t first = 0; first < count; first += group)
      integrate(work, first, std::min(group, count - first), out);
  }

 private:
  static constexpr std::size_t batch = 2048, most_panels = 200'000;
  static constexpr std::size_t fine = 20, coarse = 13, samples = fine + coarse + 2;  // and one just inside each end
  static constexpr double tolerance = 0x1p-50, failure = 1e-12;

  struct Panel {
    std::size_t point;
    double lo, hi;
  };
  struct Total {
    Wide sum = 0;
    double size = 0, doubt = 0;  ///< about the integral of |body|; the error of panels given up on
    std::size_t panels = 0;
  };
  struct Work {
    const double* columns;
    std::size_t count;
    int threads;
    std::vector<double> places = {}, coordinates = {}, values = {};
  };
  struct Sample {
    double place, fine_weight, coarse_weight;  ///< on [0, 1]
    double start_weight = 0;                   ///< in the fine rule's polynomial at 0
  };

  static const std::vector<Sample>& rule() {
    static const std::vector<Sample> sorted = [] {
      std::vector<Sample> all{{0x1p-54, 0, 0}, {1 - 0x1p-53, 0, 0}};
      const GaussRule a = gauss_rule(fine), b = gauss_rule(coarse);
      for (std::size_t i = 0; i < fine; ++i) all.push_back({(1 + a.nodes[i]) / 2, a.weights[i] / 2, 0});
      for (std::size_t i = 0; i < coarse; ++i) all.push_back({(1 + b.nodes[i]) / 2, 0, b.weights[i] / 2});
      std::sort(all.begin(), all.end(), [](const Sample& p, const Sample& q) { return p.place < q.place; });
      for (Sample& own : all) {
        own.start_weight = own.fine_weight > 0 ? 1 : 0;
        for (const Sample& other : all) {
          if (other.fine_weight > 0 && &other != &own) own.start_weight *= other.place / (other.place - own.place);
        }
      }
      return all;
    }();
    return sorted;
  }

  void add_knots(const Field& f) {
    for (std::size_t k = 0; k < f->operand_count; ++k) {
      for (const double knot : payload<Series>(f).bases[k].knots) {
        if (operand(f, k).is(axis_) && lo_ < knot && knot < hi_) edges_.push_back(knot);
      }
    }
  }

  /// Fills work.values with [field][panel][sample].
  void sample(Work& work, const Panel* panels, std::size_t count, bool closer) const {
    const std::size_t size = count * samples;
    work.places.resize(size);
    work.values.resize(3 * size);
    work.coordinates.resize(others_.size() * count);
    const Sample* const points = rule().data();
    for (std::size_t p = 0; p < count; ++p) {
      const auto [point, lo, hi] = panels[p];
      double* const places = &work.places[p * samples];
      const double least = std::nextafter(lo, hi), most = std::nextafter(hi, lo);
      for (std::size_t s = 0; s < samples; ++s)
        places[s] = std::min(std::max(lo + (hi - lo) * points[s].place, least), most);
      for (std::size_t k = 0; k < others_.size(); ++k)
        work.coordinates[k * count + p] = work.columns[k * work.count + point];
    }
    const Shape shape{count, samples};
    Arrays arrays{shape,
                  {},
                  View::of(work.values.data(), shape),
                  static_cast<std::ptrdiff_t>(size * sizeof(double)),
                  work.threads};
    for (std::size_t k = 0; k < others_.size(); ++k) {
      arrays.inputs.push_back(View::of(&work.coordinates[k * count], {count, 1}));
      arrays.inputs.back().strides[1] = 0;
    }
    arrays.inputs.push_back(View::of(work.places.data(), shape));
    (closer ? closer_look_.get(compile_closer_look_) : first_look_)(std::move(arrays));
  }

  void integrate(Work& work, std::size_t first, std::size_t count, double* out) const {
    std::vector<Total> totals(count);
    std::vector<Panel> open, taken;
    for (std::size_t point = first; point < first + count; ++point) {
      for (std::size_t k = 1; k < edges_.size(); ++k) taken.push_back({point, edges_[k - 1], edges_[k]});
    }
    for (bool closer = false; !taken.empty(); closer = true) {
      poll_interrupt();
      sample(work, taken.data(), taken.size(), closer);
      for (std::size_t p = 0; p < taken.size(); ++p)
        judge(work, taken, p, closer, totals[taken[p].point - first], open);
      const auto rest = open.end() - static_cast<std::ptrdiff_t>(std::min(batch, open.size()));
      taken.assign(rest, open.end());
      open.erase(rest, open.end());
    }
    for (std::size_t i = 0; i < count; ++i) {
      out[first + i] = sign_ * static_cast<double>(totals[i].sum);
      if (totals[i].doubt > failure * totals[i].size) give_up(work, first + i);
    }
  }

  /// What a layer between a panel's end and the nearest node could add. `noise` may be null.
  static double unseen(const double* values, const double* noise, double size) {
    const std::vector<Sample>& points = rule();
    double sum = 0;
    for (const std::size_t end : {std::size_t{0}, samples - 1}) {
      double gap = -values[end];
      for (std::size_t s = 1; s + 1 < samples; ++s) gap += points[s].start_weight * values[end == 0 ? s : end - s];
      const double expected = 1e-11 * size + (noise != nullptr ? 8 * noise[end] : 0);  // of the extrapolation itself
      if (std::isfinite(gap) && std::fabs(gap) > expected) sum += points[1].place * std::fabs(gap);
    }
    return sum;
  }

  /// Adds a panel to its point's total, or opens its parts.
  void judge(const Work& work, const std::vector<Panel>& panels, std::size_t p, bool closer, Total& total,
             std::vector<Panel>& open) const {
    const auto [point, lo, hi] = panels[p];
    const double *const values = &work.values[p * samples], *const places = &work.places[p * samples];
    const double *const pieces = values + panels.size() * samples, *const noise = pieces + panels.size() * samples;
    const Sample* const points = rule().data();
    double better = 0, worse = 0, size = 0, rounding = 0;
    for (std::size_t s = 1; s + 1 < samples; ++s) {
      better += points[s].fine_weight * values[s];
      worse += points[s].coarse_weight * values[s];
      size += points[s].fine_weight * std::fabs(values[s]);
      if (closer) rounding += points[s].fine_weight * noise[s];
    }
    std::size_t change = 1;
    while (has_pieces_ && change < samples && pieces[change] == pieces[0]) ++change;
    const bool broken = has_pieces_ && change < samples;
    const double width = hi - lo, range = hi_ - lo_,
                 error = std::fabs(better - worse) + unseen(values, closer ? noise : nullptr, size);
    if (!closer) total.size += std::isfinite(size) ? size * width : 0;
    if (++total.panels > most_panels + edges_.size()) give_up(work, point);

    // Rounding noise excuses wide panels only: next to a pole it grows without bound.
    const double excused = closer && width > 0x1p-20 * range && std::isfinite(rounding) ? 8 * rounding : 0;
    const bool agrees =
        error <= std::max(4 * tolerance * size, excused) || (closer && error * width <= tolerance / 8 * total.size);
    const bool tiny = width <= 0x1p-46 * std::max(std::fabs(lo), std::fabs(hi)) || width < 1e-290;
    const bool negligible = tiny || (closer && width <= 0x1p-56 * range) || (size > 0 && size < excused);
    if (!std::isfinite(error)) {
      const auto count = [values](auto test) {
        return static_cast<std::size_t>(std::count_if(values + 1, values + samples - 1, test));
      };
      const std::size_t undefined = count([](double v) { return std::isnan(v); }),
                        infinite = count([](double v) { return std::isinf(v); });
      if (undefined > 1 && width > 0x1p-40 * range) return static_cast<void>(total.sum = NAN);
      if (infinite == samples - 2 && !closer) return static_cast<void>(total.sum += values[1]);
      if (tiny || undefined + infinite > 1) give_up(work, point);
    } else if ((agrees && (!broken || negligible)) || tiny) {
      total.sum += better * width;
      total.size = std::max(total.size, std::fabs(static_cast<double>(total.sum)));
      const bool only_jumps = broken && (total.size == 0 || size * range <= 1e6 * total.size);
      if (!agrees && !only_jumps) total.doubt += error * width;
      return;
    }
    const double before = !broken ? lo + width / 2 : change == 1 ? lo : places[change - 1];
    const double cuts[] = {lo, before, !broken || change + 1 == samples ? hi : places[change], hi};
    for (std::size_t k = 0; k < 3; ++k) {
      if (cuts[k] < cuts[k + 1]) open.push_back({point, cuts[k], cuts[k + 1]});
    }
  }

  [[noreturn]] void give_up(const Work& work, std::size_t point) const {
    std::vector<std::string> place;
    place.reserve(others_.size());
    for (std::size_t k = 0; k < others_.size(); ++k) {
      place.push_back(others_[k].name() + "=" + number_text(work.columns[k * work.count + point], 6));
    }
    throw ConvergenceError("The integral of " + to_string(operand(integral_, 0), 12) + " along " + axis_.name() +
                           " does not converge to rounding" + (place.empty() ? "" : " at " + joined(place)) +
                           ". The integrand is singular, noisy or oscillates too fast; a change of variable may help.");
  }

  Field integral_;
  Axis axis_;
  std::vector<Axis> others_;
  double lo_ = 0, hi_ = 0, sign_ = 1;
  std::vector<double> edges_;
  bool has_pieces_ = false;
  Evaluation first_look_;
  std::function<Evaluation()> compile_closer_look_;
  Lazy<Evaluation> closer_look_;
};

}  // namespace tensortoc::detail
