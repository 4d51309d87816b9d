"""The bounded regression, the constrained estimator, and learners."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ecoinf
from ecoinf._core.tables import projection


def minimise(hessian, center, start, constraints):
    found = optimize.minimize(
        lambda v: (v - center) @ hessian @ (v - center),
        start,
        jac=lambda v: 2 * hessian @ (v - center),
        constraints=constraints,
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    return found.x


@pytest.mark.parametrize("rounds", [0, projection.ACTIVE_SET_ROUNDS])
@pytest.mark.parametrize("joint", [False, True])
def test_projection_matches_a_general_solver(joint, rounds, monkeypatch):
    monkeypatch.setattr(projection, "ACTIVE_SET_ROUNDS", rounds)
    rng = np.random.default_rng(0)
    x, y = rng.dirichlet(np.ones(3), 12), rng.dirichlet(np.ones(3), 12)
    means, roots = rng.normal(0.3, 0.6, (12, 3, 3)), rng.normal(size=(12, 3, 3, 5))
    covariance = roots @ roots.swapaxes(2, 3)
    found = projection.project(means, covariance, x, y, (0, 1), joint)
    for g in range(12):
        inverse = np.einsum("kl,kij->kilj", np.eye(3), np.linalg.inv(covariance[g])).reshape(9, 9)
        rules = [
            optimize.LinearConstraint(np.eye(9), 0, 1),
            optimize.LinearConstraint(np.kron(np.eye(3), x[g])[joint:], y[g, joint:], y[g, joint:]),
        ]
        rules += [optimize.LinearConstraint(np.tile(np.eye(3), 3), 1, 1)] * joint
        best = minimise(inverse, means[g].ravel(), np.repeat(y[g], 3), rules)
        assert_allclose(found[g].ravel(), best, atol=1e-5)


@pytest.mark.parametrize("outcomes", [1, 3])
def test_bounded_regression_matches_a_general_solver(outcomes):
    y, x, z, n = dense.extreme(1, d=2)
    model = ecoinf.EI(y[:, :outcomes], x, 3 * z + 5 * x[:, :1], total=n)
    free, bounded = model.fit(penalty=0.1), model.fit(penalty=0.1, bounded=True)
    assert free.group_means().min().min() < -0.005
    design = free._regression.design
    gram = design.rows().T @ design.rows() + np.diag(0.1 * design.penalized)
    predictions = np.kron(np.eye(outcomes * 2), design.basis)
    rules = [optimize.LinearConstraint(predictions, 0, 1)]
    if outcomes > 1:
        ones = 1.0 * ~design.penalized
        rules.append(optimize.LinearConstraint(np.tile(np.eye(4), outcomes), ones, ones))
    center = free._regression.ridge.coefficients.T.ravel()
    best = minimise(np.kron(np.eye(outcomes), gram), center, 0 * center, rules)
    assert_allclose(bounded.group_means().T.to_numpy().ravel(), predictions @ best, atol=1e-5)
    assert_allclose(bounded.scores.mean(), bounded.params)


def test_bounded_wide_and_one_sided():
    y, x, _, _ = dense.extreme(2, m=30)
    z = np.random.default_rng(0).normal(size=(30, 20))
    model = ecoinf.EI(50 * y[:, 0] + 0.1, x, z, outcome_range=(0, None))
    assert model.fit(penalty=1).group_means().min().min() < -1
    assert -1e-7 < model.fit(penalty=1, bounded=True).group_means().min().min() < 1e-7


def test_any_table_is_repaired_to_both_margins():
    y, x, _, _ = dense.extreme(4)
    tables = np.random.default_rng(0).normal(0.3, 0.5, (40, 3, 3))
    repaired = projection._repair_table(tables, x, y, (0, 1))
    assert repaired.min() >= 0
    assert_allclose(repaired.sum(axis=1), 1)
    assert_allclose(np.einsum("gkj,gj->gk", repaired, x), y, atol=1e-12)
