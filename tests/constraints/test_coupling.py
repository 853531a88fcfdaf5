"""Constraints between unknowns."""

import numpy as np
import pytest

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, v, w = (toc.unknown(x, y, name=name) for name in "uvw")
S = np.linspace(0, 1, 9)
FREE = np.exp(x * y), np.sin(x + 2 * y), 1 / (2 + x - y)


def close(values, expected):
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_library_picks_the_unknown_that_can_absorb(order):
    # u is fixed at the corner by its own data, so only v can take the sum.
    constraints = [(u + v).at(x=0) == 5, u.at(y=0) == np.cos(x)]
    ce = toc.ConstrainedExpression(constraints, unknowns=[[u, v][k] for k in order])
    fields = ce(*FREE[:2])
    f, g = (fields[k] for k in order)
    close(f(0, S) + g(0, S), 5)
    close(f(S, 0), np.cos(S))
    close(ce.check(fields), 0)
    close(ce.check(fields[0] + 1, fields[1])[0], 1)


def test_constraints_that_must_be_combined():
    constraints = [(u + v).at(x=0) == 5, (u - v).at(x=0) == y, (u.d(x) + 2 * w).at(x=1) == v.integral(x)]
    f, g, h = toc.ConstrainedExpression(constraints, unknowns=[u, v, w])(*FREE)
    close(f(0, S), (5 + S) / 2)
    close(g(0, S), (5 - S) / 2)
    close(f.d(x)(1, S) + 2 * h(1, S), g.integral(x)(S))


def test_functions_that_meet_the_constraints_are_kept():
    ce = toc.ConstrainedExpression([u.at(x=0) == v.at(x=1) + 1, u.d(x).at(x=0) == v.d(x).at(x=1)], unknowns=[u, v])
    f, g = ce(np.sin(x + 1 + y) + 1, np.sin(x + y))
    close(f(S, 0.3), np.sin(S + 1.3) + 1)
    close(g(S, 0.3), np.sin(S + 0.3))
    p, q = ce.project(*FREE[:2])
    close(p(0, S), q(1, S))


def test_an_unknown_number_in_the_data():
    k = toc.unknown(name="k")
    f, number = toc.ConstrainedExpression([u.at(x=0) == k * y], unknowns=[u, k])(FREE[0], 3)
    close(f(0, S), 3 * S)
    assert float(number) == 3
    with pytest.raises(toc.ConstraintConflict, match="3 against 1"):
        toc.ConstrainedExpression([u.at(x=0) == k, u.at(y=0) == 1], unknowns=[u, k])(x, 3)


def test_no_choice_is_explained():
    constraints = [(u + v).at(x=0) == 5, u.at(y=0) == 1, v.at(y=0) == 1]
    with pytest.raises(toc.ConstraintConflict, match=r"No choice of the unknown(.|\n)*disagree"):
        toc.ConstrainedExpression(constraints, unknowns=[u, v])


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda c: toc.ConstrainedExpression(c), toc.ConstraintError, "unknowns="),
        (lambda c: toc.ConstrainedExpression(c, unknowns=[u]), toc.ConstraintError, "v is used"),
        (lambda c: toc.ConstrainedExpression(c, unknowns=[u, 2 * v]), TypeError, "toc.unknown"),
        (lambda c: toc.ConstrainedExpression(c * 2, unknowns=[u, v]), toc.ConstraintError, "dependent"),
        (lambda c: toc.ConstrainedExpression(c, unknowns=[u, v])(x), TypeError, "each unknown"),
        (lambda c: toc.ConstrainedExpression(c, unknowns=[u, v]).tensor([0, 0]), toc.ConstraintError, "one unknown"),
    ],
)
def test_bad_use(use, error, message):
    with pytest.raises(error, match=message):
        use([(u + v).at(x=0) == 5])
