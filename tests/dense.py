"""The estimator written the slow, obvious way, from an SVD of the whole design."""

from types import SimpleNamespace

import numpy as np


def standardise(columns, w):
    centered = columns - w @ columns / len(w)
    spread = np.sqrt(w @ centered**2 / len(w))
    return centered[:, spread > 1e-12] / spread[spread > 1e-12]


def fit(y, x, z, n=None, w=None, penalty=0.0, mask=None):
    m, d = x.shape
    y = y.reshape(m, -1)
    n = np.ones(m) if n is None else n
    w = np.ones(m) if w is None else w / w.mean()
    phi = standardise(z, w)
    root = np.sqrt(w)[:, None]
    wide = np.hstack([x[:, [j]] * phi for j in range(d)])
    x_plus = np.linalg.pinv(root * x)
    slopes = x_plus @ (root * wide)
    left, s, right = np.linalg.svd(root * (wide - x @ slopes), full_matrices=False)
    keep = s > 1e-12 * s.max(initial=0)
    left, s, right = left[:, keep], s[keep], right[keep]
    hat = root * x @ x_plus + left * (s**2 / (s**2 + penalty)) @ left.T
    theta = right.T * (s / (s**2 + penalty)) @ left.T @ (root * y)
    intercepts = x_plus @ (root * y) - slopes @ theta
    eta = np.stack([b + phi @ t for b, t in zip(intercepts, np.split(theta, d))], axis=2)
    resid = y - np.einsum("gkj,gj->gk", eta, x)
    people = n[:, None] * x * (1 if mask is None else mask[:, None])
    u = people / people.mean(axis=0)

    functionals = np.hstack([np.kron(np.eye(d)[:, [j]], phi.T @ u[:, [j]]) for j in range(d)])
    partialled = functionals - m * slopes.T
    along = right @ partialled
    scaled = m * x_plus.T + left * (s / (s**2 + penalty)) @ along
    alpha = root * scaled
    inner = m * m * (x_plus**2).sum(axis=1) + (along**2 / (s**2 + penalty)[:, None]).sum(axis=0)
    if penalty > 0:
        inner += ((partialled - right.T @ along) ** 2).sum(axis=0) / penalty

    h = np.diag(hat)
    ell = 2 * alpha - root * (hat @ scaled)
    scores = u[:, None, :] * eta + alpha[:, None, :] * resid[:, :, None]
    beta = scores.mean(axis=0)
    own = u[:, None, :] * (eta - beta)
    left_out = resid / (1 - h)[:, None]
    return SimpleNamespace(
        beta=beta.ravel(),
        plugin=(u[:, None, :] * eta).mean(axis=0).ravel(),
        eta=eta,
        resid=resid,
        alpha=alpha,
        ell=ell,
        h=h,
        u=u,
        bias=(wide.T @ ell - functionals) / m,  # of each estimate, for a unit of each coefficient
        noise=resid.T * w @ resid / (m - h.sum()),
        scores=scores.reshape(m, -1),
        hc3=(own + ell[:, None, :] * left_out[:, :, None]).reshape(m, -1),
        hc0=(own + alpha[:, None, :] * resid[:, :, None]).reshape(m, -1),
        loo=(w @ left_out**2 / (w @ (y - w @ y / m) ** 2)).sum(),
        sigma2=w @ resid**2 / (m - h.sum()),
        nu2=(2 * inner - (scaled**2).sum(axis=0)) / m,
    )


def covariance(influence):
    centered = influence - influence.mean(axis=0)
    return centered.T @ centered / len(centered) ** 2


def shrinkage(y, x, z, n, penalty, mask):
    """The covariance of a subset's bias, beyond the whole's, if the penalty is a true prior."""
    part, whole = (fit(y, x, z, n, penalty=penalty, mask=units) for units in (mask, None))
    bias = part.bias - whole.bias
    return np.kron(part.noise / penalty, bias.T @ bias)


def sample(seed, m, d, p, outcomes=1):
    """Arrays y, x, z and n, with group means that depend on the covariates."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(m, p))
    x = rng.gamma(np.exp(0.4 * z[:, [0]] * np.linspace(-1, 1, d)))
    x /= x.sum(axis=1, keepdims=True)
    b = rng.normal(size=(outcomes, d)) + 0.3 * rng.normal(size=(m, outcomes, d))
    b += np.einsum("gp,pkj->gkj", z, rng.normal(size=(p, outcomes, d))) / np.sqrt(p)
    return np.einsum("gkj,gj->gk", b, x), x, z, rng.lognormal(5, 1, m)


def extreme(seed, m=40, d=3, q=3):
    """Tables near the edges, with empty cells, single-group units and outcomes of 0 and 1."""
    rng = np.random.default_rng(seed)
    x = rng.dirichlet(np.full(d, 0.6), m).round(2)
    x[:d] = np.eye(d)
    x /= x.sum(axis=1, keepdims=True)
    b = np.stack([rng.dirichlet(0.3 + 6 * np.eye(q)[j % q], m) for j in range(d)], axis=2)
    y = np.einsum("gkj,gj->gk", b, x)
    y[-1], y[0] = np.eye(q)[0], np.eye(q)[1]
    return y, x, rng.normal(size=(m, 1)), rng.integers(5, 500, m)
