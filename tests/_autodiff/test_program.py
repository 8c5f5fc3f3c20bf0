"""Traced arithmetic and linear algebra, replayed by a program, against NumPy and finite differences."""

import numpy as np
import pytest
import random_systems as make
from scipy import linalg

from driftline._autodiff import algebra, trace
from driftline._autodiff.program import Program
from driftline._autodiff.replay import run, run_adjoint


def assert_computes(program, function, x):
    """The values are the function's, and the gradient of a random sum of them is too."""
    values, memory = run(x, *program)
    np.testing.assert_allclose(values, np.reshape(function(x), values.shape), rtol=1e-12, atol=1e-14)
    weights, h = np.random.default_rng(0).normal(size=values.shape), 1e-6
    slopes = [weights.ravel() @ np.ravel(np.subtract(function(x + d), function(x - d))) for d in h * np.eye(len(x))]
    np.testing.assert_allclose(run_adjoint(weights, memory, *program), np.array(slopes) / (2 * h), rtol=1e-6, atol=1e-8)


def recorded(function, n):
    return Program.record(np.ravel(function(trace.inputs(range(n)))), n)


@pytest.mark.parametrize("name", ["exp", "log", "log1p", "sqrt", "tanh", "sinh", "sin", "cos"])
def test_functions(name):
    program = recorded(lambda x: [getattr(trace, name)(each) for each in x], 3)
    assert_computes(program, getattr(np, name), np.array([0.1, 0.9, 4.0]))
    assert getattr(trace, name)(0.9) == getattr(np, name)(0.9)


def test_arithmetic_with_numbers_on_either_side_and_operands_used_twice():
    def function(x):
        a, b = x
        return [a + b, a - b, b - a, a * b, a / b, b / a, -a, a * a, a / a, a - a, 2 - a, a - 2, 3 / b, b / 3, a, 7.0]

    assert_computes(recorded(function, 2), function, np.array([0.7, -1.9]))


def test_zeros_ones_and_repeats_cost_nothing():
    a, b = trace.inputs(range(2))
    assert a + 0 is a - 0 is a * 1 is a / 1 is a
    assert a * 0 == 0 / a == 0
    assert len(Program.record([trace.exp(a * b), trace.exp(b * a)], 2).code) == 2


def test_a_branch_that_is_not_selected_may_be_nan():
    program = recorded(lambda x: [trace.select(each, trace.sqrt(each), each * each) for each in x], 2)
    assert_computes(program, lambda x: [np.sqrt(x[0]), x[1] ** 2], np.array([2.0, -3.0]))


def test_softplus_neither_overflows_nor_loses_its_tail():
    program, x = recorded(lambda x: list(map(algebra.softplus, x)), 5), np.array([-800.0, -40, 0.3, 40, 800])
    assert_computes(program, lambda x: np.logaddexp(0, x), x)
    assert program(x)[1, 0] == pytest.approx(np.exp(-40), rel=1e-14, abs=0)


@pytest.mark.parametrize("among", [None, [6, 2, 2, 0, 2, 2, 2, 5, 1]], ids=["all", "some"])
def test_values_by_subject_by_group_and_shared(among):
    group, known = np.array([0, 1, 2, 1, 0, 2, 2]), np.arange(7.0)
    (a, b), (own,) = trace.inputs([0, 1]), trace.inputs(np.arange(2, 9)[:, None], per_subject=True)
    outputs = [own * a + trace.constant(known), trace.choose([b, own, 4.0], group) * own, a * b, own, 1.5]
    program = Program.record(outputs, 9, 7)

    def function(x):
        rows = [x[2:] * x[0] + known, np.choose(group, [x[1], x[2:], 4.0]) * x[2:], x[0] * x[1], x[2:], 1.5]
        return np.array(np.broadcast_arrays(*rows))[:, among or slice(None)]

    assert_computes(program.among(np.array(among)) if among else program, function, np.linspace(-1, 2, 9))


@pytest.mark.parametrize("subjects", [1, 7, 8, 21])
def test_sums_of_products_are_gathered_in_place_unless_a_part_is_read_again(subjects):
    def function(a, b, c):
        part, product = a * b + b * c, a * c
        return [a * a + b * b + c * c, part + product + b * a * c, part, product * 2.0, (a + b) + c * 3.0]

    traced = trace.inputs(np.arange(3 * subjects).reshape(3, -1).T, per_subject=True)
    program = Program.record(function(*traced), 3 * subjects, subjects)
    assert (program.code[:, 0] == trace.Code.ADD_PRODUCT).sum() == 4
    assert_computes(program, lambda x: function(*x.reshape(3, -1)), np.linspace(-1, 2, 3 * subjects))


def test_an_argument_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="length"):
        recorded(lambda x: x * x, 2)(np.ones(3))


@pytest.mark.parametrize("corner", [2.0, 0.0, 1e-18])
def test_solve_chooses_its_pivots_when_it_runs(corner):
    def system(x):
        return x[:9].reshape(3, 3), x[9:].reshape(3, 2)

    x = np.append(corner, np.random.default_rng(1).normal(size=14))
    assert_computes(recorded(lambda x: algebra.solve(*system(x)), 15), lambda x: np.linalg.solve(*system(x)), x)
    np.testing.assert_allclose(algebra.solve(*system(x)).astype(float), np.linalg.solve(*system(x)), rtol=1e-12)


def test_a_singular_system_has_no_solution():
    assert np.isnan(algebra.solve(np.array([[0.0, 1], [0, 2]]), np.ones((2, 1))).astype(float)).any()


def test_cholesky_and_triangular_solves():
    def ours(x):
        L, B = algebra.cholesky(x[:9].reshape(3, 3)), x[9:].reshape(3, 2)
        return np.hstack([L, algebra.solve_lower(L, B), algebra.solve_upper(L.T, B)])

    def theirs(x):
        L, B = linalg.cholesky(x[:9].reshape(3, 3), lower=True), x[9:].reshape(3, 2)
        return np.hstack([L, np.linalg.solve(L, B), np.linalg.solve(L.T, B)])

    rng = np.random.default_rng(2)
    assert_computes(recorded(ours, 15), theirs, np.append(make.covariance(rng, 3), rng.normal(size=6)))


@pytest.mark.parametrize(
    ("S", "valid"),
    [
        ([[2, 1, 0], [1, 2, 1], [0, 1, 2]], True),
        (np.zeros((3, 3)), True),
        (np.outer([1e-8, 0.3, 1e8], [1e-8, 0.3, 1e8]), True),
        (np.diag([1, -1e-12, 1]), False),
        ([[0, 0.1, 0], [0.1, 1, 0], [0, 0, 1]], False),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], False),
    ],
)
def test_only_a_covariance_matrix_passes(S, valid):
    program = recorded(lambda x: [algebra.only_if_covariance(x.reshape(3, 3), 5.0)], 9)
    np.testing.assert_equal(program(np.ravel(S)), [[5.0 if valid else np.nan]])
