"""Constraints beyond the paper's, against values from exact arithmetic with the default support."""

import numpy as np
import pytest
from oracles import assert_close

import tensortoc as toc

pytestmark = pytest.mark.kernels


def test_decaying_ends():
    x, t = toc.axes(x=(0, 1), t=(0, 1))
    u = toc.unknown(x, t)
    constraints = [u.at(x=0) == np.exp(-2 * t), u.at(x=1) == np.exp(-3 * t), u.at(t=0) == 1]
    f = toc.ConstrainedExpression(constraints)(np.tanh(x - 2 * t))
    points = np.array([[0.15204, 0.42928], [0.672118, 0.635141], [0.095134, 0.535666]])
    assert_close(f(points), [0.32611448864242576, 0.03913897541135747, 0.27681185524459073])
    assert_close(f.d(x).d(t)(points), [-0.584816745075655, -0.09373964161293367, 0.012987835082258188])


def test_robin():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    c = np.exp(x - y) * y
    constraints = [
        (u - c).d(x).at(x=0) == 0,
        ((u - c).d(x) + 2 * (u - c)).at(x=1) == 0,
        (u - c).at(y=0) == 0,
        (u - c).at(y=1) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.cos(3 * x * y))
    points = np.array([[0.158362, 0.528992], [0.659149, 0.259669], [0.094115, 0.497762]])
    assert_close(f(points), [1.2203583972088978, 0.7474767934956045, 1.1012595844952089])
    assert_close(f.d(x).d(y)(points), [0.236582662924317, 0.8542327734455339, 0.33973545359582297])


def test_periodic_ring():
    r, a = toc.axes(r=(1, 3), a=(0, 2 * np.pi))
    u = toc.unknown(r, a)
    constraints = [
        u.at(r=1) == np.cos(2 * a),
        u.at(r=3) == 2,
        u.at(a=0) == u.at(a=2 * np.pi),
        u.d(a).at(a=0) == u.d(a).at(a=2 * np.pi),
    ]
    f = toc.ConstrainedExpression(constraints)(r * a**2 + np.exp(a / r))
    points = np.array([[1.900861, 5.735421], [2.882274, 2.941219], [1.561548, 5.71027]])
    assert_close(f(points), [25.20869354537939, -8.948227946281701, 30.725284846648766])
    assert_close(f.d(r).d(a)(points), [-0.8772012326786008, -24.561134139441844, -5.9203141966891355])


def test_unit_mass():
    x, t = toc.axes(x=(-2, 2), t=(0, 1))
    u = toc.unknown(x, t)
    constraints = [u.at(x=-2) == 0, u.at(x=2) == 0, u.integral(x) == 1, u.at(t=0) == 3 * (4 - x**2) / 32]
    f = toc.ConstrainedExpression(constraints)(np.sin(x + t) + t * x**4)
    points = np.array([[-1.66121, 0.718362], [-0.59205, 0.560496], [1.376824, 0.520683]])
    assert_close(f(points), [-1.6224683577108368, 1.3345741979543735, -1.0892343421471726])
    assert_close(f.d(x).d(t)(points), [-2.0979736641060187, 4.799311140879308, -2.718526811140235])


def test_far_from_the_origin():
    x, y = toc.axes(x=(1000000, 1000001), y=(0, 0.001))
    u = toc.unknown(x, y)
    c = np.sin(x - 1000000 + 500 * y)
    constraints = [
        (u - c).at(x=1000000) == 0,
        (u - c).d(x).at(x=1000000) == 0,
        (u - c).at(x=1000001) == 0,
        (u - c).d(x).at(x=1000001) == 0,
        (u - c).at(y=0) == 0,
        (u - c).at(y=0.001) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.cos(x - 1000000) * np.exp(900 * y))
    points = np.array([[1000000.378036, 0.000169], [1000000.729578, 0.000402], [1000000.722652, 0.0003]])
    # The points are themselves rounded to 1e-10.
    assert_close(f(points), [0.4460285988809015, 0.8017263928200828, 0.7658267366224754], tolerance=1e-8)
    assert_close(f.d(x).d(y)(points), [-225.0268229179516, -399.7434960900469, -380.9496981923174], tolerance=1e-8)
