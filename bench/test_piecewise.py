"""A field with an integral constraint, approximated in pieces, beside the field that lacks that constraint."""

import numpy as np
from workloads import assert_same

import tensortoc as toc


def test_integral_constraint(race, record):
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u, g, points = toc.unknown(x, y), np.sin(3 * x * y + 1), np.random.default_rng(0).random((1_000_000, 2))
    plain = toc.ConstrainedExpression([u.at(x=0) == y])(g)
    exact = toc.ConstrainedExpression([u.at(x=0) == y, u.integral(x) == 1])(g)
    quick = toc.approximate(exact, piecewise=True)
    seconds, answers = race(ours=lambda: quick(points), plain=lambda: plain(points), exact=lambda: exact(points))
    assert_same(answers["ours"], answers["exact"], 1e-13)
    topic = "An integral constraint: time over that of the field without it"
    record(topic, "approximated in pieces", seconds["ours"] / seconds["plain"], at_most=3, seconds=seconds)
    record(topic, "as declared", seconds["exact"] / seconds["plain"])
