// Adaptive quadrature of many integrals at once.
//
// Each point keeps its own list of panels, and all open panels are evaluated in one batch. A panel is closed when
// two Gauss rules agree on it and every kink or jump of the graph lies outside it. A point whose integrand is
// unbounded at an end starts again, with each half of the range in terms of the distance from its end.
#pragma once

#include <optional>

#include "tensortoc/expression/near_end.hpp"
#include "tensortoc/expression/switches.hpp"
#include "tensortoc/expression/text.hpp"
#include "tensortoc/expression/uncertainty.hpp"
#include "tensortoc/kernels/arrays.hpp"
#include "tensortoc/kernels/end_behaviour.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

class Quadrature {
 public:
  using Evaluation = std::function<void(Arrays)>;
  using Compiler = std::function<Evaluation(const std::vector<Field>& fields, const std::vector<Field>& inputs)>;

  Quadrature(const Field& integral, Compiler compile)
      : integral_(integral), axis_(operand(integral, 1)), others_(axes_of(integral)), compile_(std::move(compile)) {
    const Field body = operand(integral, 0);
    const auto& range = payload<Range>(integral);
    lo_ = std::min(range.lo, range.hi);
    hi_ = std::max(range.lo, range.hi);
    sign_ = range.lo < range.hi ? 1 : -1;
    const std::vector<Field> nodes = postorder(
        {body}, [&](const Field& g) { return g->op != Op::Integral && g.depends_on(axis_) && !marks_flat_tail(g); });
    const bool costly = std::any_of(nodes.begin(), nodes.end(),
                                    [](const Field& f) { return f->op == Op::Integral && has(operand(f, 0), Opaque); });
    delicate_ = has(body, Opaque) ||
                std::any_of(nodes.begin(), nodes.end(), [](const Field& f) { return f->op == Op::Integral; });
    const std::size_t panels = !others_.empty() ? 1
                               : costly         ? 2
                                                : 32;  // a single number can afford a closer first look
    for (std::size_t k = 0; k < panels; ++k)
      edges_.push_back(lo_ + (hi_ - lo_) * static_cast<double>(k) / static_cast<double>(panels));
    edges_.push_back(hi_);

    for (const Field& f : nodes) {
      if (f->op == Op::Series) add_knots(f);
    }
    pieces_ = piece_number(nodes, axis_, hi_ - lo_);
    std::sort(edges_.begin(), edges_.end());
    edges_.erase(std::unique(edges_.begin(), edges_.end()), edges_.end());
    has_pieces_ = !pieces_.is(0.0);
    look(Origin::Zero, false);
  }

  /// The axes whose coordinates `operator()` takes, `count` values for each.
  const std::vector<Axis>& arguments() const { return others_; }

  /// A run of equal points is integrated once. An outer integral along another axis asks for long ones.
  void operator()(const double* columns, std::size_t count, double* out, int threads) const {
    std::vector<std::size_t> starts;
    for (std::size_t i = 0; i < count; ++i) {
      bool repeats = i > 0;
      for (std::size_t k = 0; repeats && k < others_.size(); ++k) {
        const double own = columns[k * count + i], before = columns[k * count + i - 1];
        repeats = own == before && std::signbit(own) == std::signbit(before);
      }
      if (!repeats) starts.push_back(i);
    }
    const std::size_t runs = starts.size(), group = std::max<std::size_t>(1, batch / (edges_.size() - 1));
    std::vector<double> distinct, values(runs);
    distinct.reserve(runs * others_.size());
    for (std::size_t k = 0; k < others_.size(); ++k) {
      for (const std::size_t i : starts) distinct.push_back(columns[k * count + i]);
    }
    Work work{distinct.data(), runs, threads};
    for (std::size_t first = 0; first < runs; first += group)
      integrate(work, first, std::min(group, runs - first), values.data());
    for (std::size_t j = 0; j < runs; ++j)
      std::fill(out + starts[j], out + (j + 1 < runs ? starts[j + 1] : count), values[j]);
  }

 private:
  static constexpr std::size_t batch = 2048, most_panels = 200'000;
  static constexpr std::size_t fine = 20, coarse = 13, samples = fine + coarse + 2;  // and one just inside each end
  static constexpr double tolerance = 0x1p-50, failure = 1e-12;

  /// What places are measured from. From an end they are distances, which keep their digits next to it.
  enum class Origin : std::uint8_t { Zero, Lower, Upper };

  struct Panel {
    std::size_t point;
    double lo, hi;
  };
  struct Total {
    Wide sum = 0;
    double size = 0, doubt = 0;  ///< about the integral of |body|; the error of panels given up on
    std::size_t panels = 0;
    bool failed = false, settled = false;   ///< either way, its open panels are dropped
    bool steep = false, restarted = false;  ///< whether it rises sharply at an end, and was tried from the ends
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
    static const auto* const sorted = [] {  // never freed: other threads may still integrate while the process exits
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
      return new std::vector<Sample>(std::move(all));
    }();
    return *sorted;
  }

  void add_knots(const Field& f) {
    for (std::size_t k = 0; k < f->operand_count; ++k) {
      for (const double knot : payload<Series>(f).bases[k].knots) {
        if (operand(f, k).is(axis_) && lo_ < knot && knot < hi_) edges_.push_back(knot);
      }
    }
  }

  double end_at(Origin origin) const { return origin == Origin::Lower ? lo_ : hi_; }

  Evaluation compiled(const std::vector<Field>& fields) const {
    std::vector<Field> inputs = as_fields(others_);
    inputs.push_back(axis_);
    return compile_(fields, inputs);
  }

  /// Gives the body, its piece if there are several, and on a closer look both and the noise.
  const Evaluation& look(Origin origin, bool closer) const {
    return looks_[static_cast<int>(origin)][closer ? 1 : 0].get([&] {
      std::vector<Field> fields{operand(integral_, 0)};
      if (has_pieces_ || closer) fields.push_back(pieces_);
      if (closer) fields.push_back(uncertainty(fields[0], false));
      if (origin != Origin::Zero) {
        NearEnd near_end(axis_, end_at(origin), origin == Origin::Lower ? hi_ : lo_);
        for (Field& field : fields) field = near_end(field);
      }
      return compiled(fields);
    });
  }

  /// Fills work.values with [field][panel][sample].
  void sample(Work& work, const Panel* panels, std::size_t count, const Evaluation& evaluation) const {
    work.places.resize(count * samples);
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
    evaluate(work, count, evaluation);
  }

  /// At work.places, which has a row for each of `count` entries of work.coordinates.
  void evaluate(Work& work, std::size_t count, const Evaluation& evaluation) const {
    const std::size_t size = work.places.size();
    work.values.resize(3 * size);
    const Shape shape{count, size / count};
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
    evaluation(std::move(arrays));
  }

  /// Hands each panel, and each that this opens, to `take(panels, p, closer, open)`.
  template <class Take>
  void refine(Work& work, Origin origin, std::vector<Panel> taken, const Take& take) const {
    std::vector<Panel> open;
    for (bool closer = false; !taken.empty(); closer = true) {
      poll_interrupt();
      sample(work, taken.data(), taken.size(), look(origin, closer));
      for (std::size_t p = 0; p < taken.size(); ++p) take(taken, p, closer, open);
      const auto rest = open.end() - static_cast<std::ptrdiff_t>(std::min(batch, open.size()));
      taken.assign(rest, open.end());
      open.erase(rest, open.end());
    }
  }

  void integrate(Work& work, std::size_t first, std::size_t count, double* out) const {
    std::vector<Total> totals(count);
    std::vector<Panel> all;
    for (std::size_t point = first; point < first + count; ++point) {
      for (std::size_t k = 1; k < edges_.size(); ++k) all.push_back({point, edges_[k - 1], edges_[k]});
    }
    refine(work, Origin::Zero, std::move(all), [&](const auto& panels, std::size_t p, bool closer, auto& open) {
      Total& total = totals[panels[p].point - first];
      if (total.settled) return;
      const std::size_t before = open.size();
      const bool resolved = judge(work, panels, p, closer, total, open);
      const bool steep = rises(panels[p], &work.values[p * samples], resolved, open.size() > before && !total.failed);
      if (total.failed || (steep && !total.steep)) {
        total.steep = total.steep || steep;
        restart(work, panels[p].point, total);
      }
    });
    for (std::size_t i = 0; i < count; ++i) {
      totals[i].failed = totals[i].doubt > failure * totals[i].size;
      if (totals[i].failed) restart(work, first + i, totals[i]);
      out[first + i] = sign_ * static_cast<double>(totals[i].sum);
    }
  }

  /// Whether a panel at an end may hold a singularity: it changes more before its first node than after it.
  bool rises(const Panel& panel, const double* values, bool resolved, bool opened) const {
    const auto at = [&](double end, double outer, double inner, double opposite) {
      const double width = panel.hi - panel.lo;
      if (width <= (resolved ? 0x1p-46 : 0x1p-30) * std::fabs(end)) return true;  // it has too few floats to tell
      if (delicate_ && end == 0) return false;
      if (resolved || (opened && width > 0x1p-20 * (hi_ - lo_))) return false;  // most layers are resolved by then
      return !(std::fabs(outer - inner) <= std::fabs(inner - opposite));
    };
    return (panel.lo == lo_ && at(lo_, values[0], values[1], values[samples - 2])) ||
           (panel.hi == hi_ && at(hi_, values[samples - 1], values[samples - 2], values[1]));
  }

  /// Settles a steep total from the ends, if it is unbounded there or has failed. A failure that remains is an error.
  void restart(const Work& outer, std::size_t point, Total& total) const {
    if (total.steep && !total.restarted) {
      Work work{outer.columns, outer.count, outer.threads};
      const EndBehaviour lower = behaviour(work, point, Origin::Lower, total.size),
                         upper = behaviour(work, point, Origin::Upper, total.size);
      if (lower.divergent || upper.divergent) give_up(work, point, lower.divergent ? lo_ : hi_);
      total.restarted = lower.unbounded || upper.unbounded || total.failed;
      if (total.restarted && lower.known && upper.known) {
        Total again;
        add_half(work, point, Origin::Lower, lower, again);
        if (!again.failed) add_half(work, point, Origin::Upper, upper, again);
        again.settled = !again.failed && std::isfinite(again.sum) && again.doubt <= failure * again.size;
        if (again.settled) total = again;
      }
    }
    if (total.failed) give_up(outer, point);
  }

  EndBehaviour behaviour(Work& work, std::size_t point, Origin origin, double size) const {
    work.places = EndBehaviour::distances((hi_ - lo_) / 2);
    work.coordinates.resize(others_.size());
    for (std::size_t k = 0; k < others_.size(); ++k) work.coordinates[k] = work.columns[k * work.count + point];
    evaluate(work, 1, look(origin, false));
    EndBehaviour found(work.places, work.values.data());
    const double* const pieces = &work.values[work.places.size()];
    const bool jumps = found.known && has_pieces_ && pieces[1] != pieces[3];  // at the end, but for rounding

    // What sees only the rounded place must not matter within one float of the end.
    const double range = hi_ - lo_, end = end_at(origin);
    const double grain = std::min(0x1p-52 * std::max(std::fabs(end), range), range / 16);
    work.places = {grain / 4};
    evaluate(work, 1, blurred_[static_cast<int>(origin)].get([&] {
      const double other = origin == Origin::Lower ? hi_ : lo_;
      const Field body = operand(integral_, 0);
      return compiled({NearEnd(axis_, end, other)(body), NearEnd(axis_, end, other, 8 * grain)(body)});
    }));
    const double sharp = work.values[0], blurred = work.values[1];
    found.doubt += grain * (std::fabs(sharp - blurred) + (jumps ? std::fabs(sharp) : 0));
    // Such a singularity would otherwise pass for noise, on a range that has few floats.
    const bool spike = std::fabs(sharp) > std::max(2 * std::fabs(blurred), 30 * size / range);
    if (spike && std::fabs(end) > range && grain * std::fabs(sharp) > 1e3 * failure * size) give_up(work, point);
    return found;
  }

  /// Adds the half of the range next to an end, on panels that halve toward it.
  void add_half(Work& work, std::size_t point, Origin origin, const EndBehaviour& end, Total& total) const {
    const double half = (hi_ - lo_) / 2;
    std::vector<double> cuts;
    for (int k = 0; k <= end.octaves; ++k) cuts.push_back(std::ldexp(half, -k));
    for (const double edge : edges_) {
      const double distance = std::fabs(edge - end_at(origin));
      if (std::ldexp(half, -end.octaves) < distance && distance < half) cuts.push_back(distance);
    }
    std::sort(cuts.begin(), cuts.end());
    std::vector<Panel> all;
    for (std::size_t k = 1; k < cuts.size(); ++k) {
      if (cuts[k - 1] < cuts[k]) all.push_back({point, cuts[k - 1], cuts[k]});
    }
    total.sum += end.tail;
    total.size += std::fabs(end.tail);
    total.doubt += end.doubt;
    refine(work, origin, std::move(all), [&](const auto& panels, std::size_t p, bool closer, auto& open) {
      if (!total.failed) judge(work, panels, p, closer, total, open);
    });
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

  /// Adds a panel to its point's total, or opens its parts. Returns whether it was added with no excuse.
  bool judge(const Work& work, const std::vector<Panel>& panels, std::size_t p, bool closer, Total& total,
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
    if (++total.panels > most_panels + edges_.size()) total.failed = true;

    // Rounding noise excuses wide panels only: next to a pole it grows without bound.
    const double excused = closer && width > 0x1p-20 * range && std::isfinite(rounding) ? 8 * rounding : 0;
    const bool exact = error <= 4 * tolerance * size || (closer && error * width <= tolerance / 8 * total.size);
    const bool agrees = exact || error <= excused;
    const bool tiny = width <= 0x1p-46 * std::max(std::fabs(lo), std::fabs(hi)) || width < 1e-290;
    const bool negligible = tiny || (closer && width <= 0x1p-56 * range) || (size > 0 && size < excused);
    if (!std::isfinite(error)) {
      const auto count = [values](auto test) {
        return static_cast<std::size_t>(std::count_if(values + 1, values + samples - 1, test));
      };
      const std::size_t undefined = count([](double v) { return std::isnan(v); }),
                        infinite = count([](double v) { return std::isinf(v); });
      const bool has_no_value = undefined > 1 && width > 0x1p-40 * range;
      if (has_no_value || (infinite == samples - 2 && !closer)) {
        total.sum += has_no_value ? NAN : values[1];
        return false;
      }
      if (tiny || undefined + infinite > 1) {
        total.failed = true;
        return false;
      }
    } else if ((agrees && (!broken || negligible)) || tiny) {
      total.sum += better * width;
      total.size = std::max(total.size, std::fabs(static_cast<double>(total.sum)));
      const bool only_jumps = broken && (total.size == 0 || size * range <= 1e6 * total.size);
      if (!agrees && !only_jumps) total.doubt += error * width;
      return exact;
    }
    const double before = !broken ? lo + width / 2 : change == 1 ? lo : places[change - 1];
    const double cuts[] = {lo, before, !broken || change + 1 == samples ? hi : places[change], hi};
    for (std::size_t k = 0; k < 3; ++k) {
      if (cuts[k] < cuts[k + 1]) open.push_back({point, cuts[k], cuts[k + 1]});
    }
    return false;
  }

  [[noreturn]] void give_up(const Work& work, std::size_t point, std::optional<double> pole = {}) const {
    std::vector<std::string> place;
    place.reserve(others_.size());
    for (std::size_t k = 0; k < others_.size(); ++k) {
      place.push_back(others_[k].name() + "=" + number_text(work.columns[k * work.count + point], 6));
    }
    const std::string subject = "The integral of " + to_string(operand(integral_, 0), 12) + " along " + axis_.name(),
                      at = place.empty() ? "" : " at " + joined(place);
    if (pole) {
      throw ConvergenceError(subject + " does not converge" + at + ". The integrand grows as 1 / distance or faster " +
                             "toward " + axis_.name() + "=" + number_text(*pole, 6) + "; stop the range short of it.");
    }
    throw ConvergenceError(subject + " does not converge to rounding" + at +
                           ". The integrand is singular, noisy or oscillates too fast. Split the range at a "
                           "singularity inside it, or change the variable.");
  }

  Field integral_;
  Axis axis_;
  std::vector<Axis> others_;
  Compiler compile_;
  double lo_ = 0, hi_ = 0, sign_ = 1;
  std::vector<double> edges_;
  Field pieces_;
  bool has_pieces_ = false;
  bool delicate_ = false;  ///< it holds a black box or an integral, which may be slow or fail at the least floats
  Lazy<Evaluation> looks_[3][2], blurred_[3];  ///< by origin
};

}  // namespace tensortoc::detail
