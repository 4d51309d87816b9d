"""King's (1997) model of a 2 × 2 table.

A unit's two rates (b, w) are bivariate normal, truncated to the unit square, and its outcome is
y = x b + (1 − x) w. The parameters φ give σ = exp(φ₃, φ₄), ρ = tanh(φ₅) and
μ = φ₁,₂ (¼ + σ²) + ½. Given y, the rates lie on a line, along which we measure the gap d = b − w.
Then b = y + (1 − x) d and w = y − x d, and a share x of 0 or 1 is no special case.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from ..._types import Array, Interval
from ..sampling.importance import importance_sample, resample

RESOLUTION = 0.01  # of the outcome's standard deviation; see `King.resolution`
CHUNK = 2**14  # parameters × units at a time, which stay in the processor's cache
NEGLIGIBLE = 25  # in the logarithm of an integrand, below its peak
TINY = 1e-300  # keeps the logarithm finite where rounding has closed an interval
NODES = 64
MOST_ZOOMS = 12
POINTS_PER_DRAW = 40  # at most


@dataclass(frozen=True)
class Normal:
    """The rates before truncation. Each field is a column, with a row for each φ."""

    mean_b: Array
    mean_w: Array
    sd_b: Array
    sd_w: Array
    rho: Array

    @classmethod
    def of(cls, phi: Array) -> Self:
        columns = phi.T[:, :, None]
        sds = np.exp(columns[2:4])
        means = columns[:2] * (0.25 + sds**2) + 0.5
        return cls(means[0], means[1], sds[0], sds[1], np.tanh(columns[4]))

    def on_lines(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """log N(y), less a constant, and the mean and standard deviation of d given y."""
        var_b, var_w, both = self.sd_b**2, self.sd_w**2, self.rho * self.sd_b * self.sd_w
        with_b, with_w = var_b * x + both * (1 - x), both * x + var_w * (1 - x)  # covariances of y
        precision = 1 / (with_b * x + with_w * (1 - x))
        gap = self.mean_b - self.mean_w
        miss = y - self.mean_w - gap * x
        pull = miss * precision
        spread = np.sqrt(var_b * var_w * (1 - self.rho**2) * precision)
        return (np.log(precision) - miss * pull) / 2, gap + (with_b - with_w) * pull, spread

    def log_square(self) -> Array:
        """log P(the unit square) = log ∫ N(b) P(0 < w < 1 | b) db, by Gauss-Legendre quadrature.

        The integrand is log-concave, so a coarse grid can close in on it however narrow it is.
        """
        rest = self.sd_w * np.sqrt(1 - self.rho**2)

        def log_integrand(z: Array) -> Array:
            center = self.mean_w + self.rho * self.sd_w * z
            return log_normal_mass(-center / rest, (1 - center) / rest) - z**2 / 2

        low, high = -self.mean_b / self.sd_b, (1 - self.mean_b) / self.sd_b
        grid = np.linspace(0, 1, 13)
        for _ in range(MOST_ZOOMS):
            values = log_integrand(low + (high - low) * grid)
            matters = values >= values.max(axis=1, keepdims=True) - NEGLIGIBLE
            start = grid[np.maximum(matters.argmax(axis=1) - 1, 0), None]
            stop = grid[::-1][np.maximum(matters[:, ::-1].argmax(axis=1) - 1, 0), None]
            low, high = low + (high - low) * start, low + (high - low) * stop
            if (stop - start > 0.5).all():
                break
        nodes, weights = _legendre()
        values = log_integrand(low + (high - low) * (nodes + 1) / 2)
        peak = values.max(axis=1)
        area = np.exp(values - peak[:, None]) @ weights * (high - low)[:, 0] / 2
        return peak + np.log(area / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class King:
    x: Array
    y: Array

    @cached_property
    def resolution(self) -> float:
        """The least σ. Without one the posterior would be improper, since the prior is flat as
        log σ falls and the likelihood does not vanish."""
        return max(RESOLUTION * float(self.y.std()), 1e-6)

    def log_posterior(self, phi: Array) -> Array:
        """For each row: the log prior, plus Σ log [N(y) P(the line's segment | y) / P(square)]."""
        return _log_prior(phi) + self._log_likelihood(phi)

    def _log_likelihood(self, phi: Array) -> Array:
        # A line that only touches a corner has no length, so its limit is taken from close by.
        y = self.y.clip(self.resolution / 10, 1 - self.resolution / 10)
        least, most = _gap_bounds(self.x, y)
        found = -len(y) * Normal.of(phi).log_square()
        step = max(1, CHUNK // len(y))
        for start in range(0, len(phi), step):
            own, center, spread = Normal.of(phi[start : start + step]).on_lines(self.x, y)
            segment = log_normal_mass((least - center) / spread, (most - center) / spread)
            found[start : start + step] += (own + segment).sum(axis=1)
        return found

    def sample(self, draws: int, effective: float, generator: np.random.Generator) -> Array:
        """Draws of φ, by importance resampling from points worth so many independent ones."""
        least = np.log(self.resolution)  # the other limits lie where the prior has left nothing
        limits = np.array([-25, -25, least, least, -5]), np.array([25, 25, 2, 2, 5])
        most = round(POINTS_PER_DRAW * effective)
        points, weights = importance_sample(
            self._density, self._starts(), limits, effective, most, generator
        )
        return _phi_of(points[generator.permutation(resample(weights, draws, generator))])[0]

    def _starts(self) -> Array:
        """Places from which to look for modes, in the coordinates of `_phi_of`."""
        from scipy.special import logit

        x, y = self.x, self.y
        shares, sd = np.column_stack([x, 1 - x]), max(float(y.std()), 2 * self.resolution)
        goodman, alike = np.linalg.lstsq(shares, y, rcond=None)[0], np.full(2, y.mean())
        # With a small group, each sign of a strong correlation can have a mode of its own.
        guesses = (goodman, 0), (goodman, -3), (goodman, 3), (alike, 0)
        starts = [
            [*logit(means.clip(sd / 4, 1 - sd / 4)), np.log(sd), np.log(sd), phi5]
            for means, phi5 in guesses
        ]
        # So has a group's rate being nearly 0 (or 1) everywhere, if any unit is in that corner.
        for end, group in np.ndindex(2, 2):
            distance, others = np.abs(y - end), shares[:, 1 - group]
            if distance.min() < self.resolution and (distance <= others + self.resolution).all():
                start = np.array(starts[0])
                start[group] = logit(abs(end - self.resolution / 10))
                start[2 + group] = np.log(self.resolution / 30) / 2
                starts.append(list(start))
        return np.array(starts)

    def _density(self, points: Array) -> Array:
        phi, log_jacobian = _phi_of(points)
        return self.log_posterior(phi) + log_jacobian


def _phi_of(points: Array) -> tuple[Array, Array]:
    """φ and log |∂φ/∂point|, from coordinates in which the posterior is nearer to normal.

    The data fixes the rates' means after truncation, which is a sharply curved ridge in φ. Those
    are close to the mode m of N(μ, Σ) × Π m (1 − m), where μ = m − Σ (1/m − 1/(1 − m)). So the
    coordinates are logit m, log σ, and φ₅ over the range that the prior on μ leaves to it.
    """
    m, rest = 1 / (1 + np.exp(-points[:, :2])), 1 / (1 + np.exp(points[:, :2]))
    sds, pull = np.exp(points[:, 2:4]), 1 / m - 1 / rest
    room = (1 + sds.prod(axis=1) ** 2 * (pull**2).sum(axis=1)) ** -0.5
    rho = np.tanh(points[:, 4] * room)
    means = m - sds**2 * pull - (rho * sds.prod(axis=1))[:, None] * pull[:, ::-1]
    phi = np.column_stack([(means - 0.5) / (0.25 + sds**2), points[:, 2:4], points[:, 4] * room])
    bends = sds**2 * (m**-2 + rest**-2)
    determinant = 1 + bends.sum(axis=1) + (1 - rho**2) * bends.prod(axis=1)  # of ∂μ/∂m
    return phi, np.log(determinant * room * (m * rest / (0.25 + sds**2)).prod(axis=1))


def draw_rates(phi: Array, x: Array, y: Array, uniforms: Array) -> tuple[Array, Array]:
    """b and w for draws × units, at those quantiles of each unit's posterior."""
    _, center, spread = Normal.of(phi).on_lines(x, y)
    least, most = _gap_bounds(x, y)
    scores = normal_quantile((least - center) / spread, (most - center) / spread, uniforms)
    gap = (center + spread * scores).clip(least, most)
    return (y + (1 - x) * gap).clip(0, 1), (y - x * gap).clip(0, 1)  # clipped only of rounding


def _log_prior(phi: Array) -> Array:
    """Half-normal σ and normal φ₅, all of scale ½, and a penalty on a mean outside [0, 1]."""
    normal = Normal.of(phi)
    outside = sum((mean - mean.clip(0, 1)) ** 2 for mean in (normal.mean_b, normal.mean_w))
    return (-2 * (normal.sd_b**2 + normal.sd_w**2) - outside)[:, 0] - 2 * phi[:, 4] ** 2


def _gap_bounds(x: Array, y: Array) -> Interval:
    """The gaps that keep both rates in [0, 1]. A group with nobody has 0/0, and sets no limit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(-y / (1 - x), (y - 1) / x), np.fmin((1 - y) / (1 - x), y / x)


def log_normal_mass(low: Array, high: Array) -> Array:
    """log [Φ(high) − Φ(low)], however far into a tail."""
    from scipy.special import log_ndtr, ndtr

    low, high = np.minimum(low, -high), np.minimum(high, -low)  # mirrored into the lower tail
    found = np.log(ndtr(high) - ndtr(low) + TINY)
    if (far := high < -30).any():
        top = log_ndtr(high[far])
        found[far] = top + np.log(TINY - np.expm1(log_ndtr(low[far]) - top))
    return found


def normal_quantile(low: Array, high: Array, uniforms: Array) -> Array:
    """Standard normal draws truncated to [low, high], by inversion in the lower tail."""
    from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

    sign = np.where(low > -high, -1, 1)
    low, high = np.minimum(low, -high), np.minimum(high, -low)
    found = ndtri(uniforms * ndtr(low) + (1 - uniforms) * ndtr(high))
    if (far := high < -30).any():
        top = log_ndtr(high[far])
        found[far] = ndtri_exp(top + np.log1p(uniforms[far] * np.expm1(log_ndtr(low[far]) - top)))
    return sign * found


@cache
def _legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(NODES)
