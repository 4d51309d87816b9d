"""How units' errors depend on one another: not at all, within clusters, or by distance (Conley)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..._types import Array, Sparse
from ..tables.regions import Regions

FEW_CLUSTERS = 5
RADIUS = 6371.0088  # of the Earth, in km
CHUNK_PAIRS = 2_000_000
MOST_HELD = 30_000_000  # pairs; more are found again each time they are needed
MOST_NEIGHBORS = 1000  # on average; with more, close ones are pooled
CELLS_PER_CUTOFF = 16
FEWEST_DF = 5
MARGIN = 3  # the kernel discounts pairs well inside the cutoff
NEIGHBORS = 8


class Dependence:
    """Independent units. The covariance is always ``terms′ · linked(terms)``."""

    too_thin = ""  # what is so of the regions that `thin` finds

    @property
    def name(self) -> str | None:
        return None

    @property
    def clusters(self) -> Regions | None:
        """The sets of units that `terms` adds up, and that a learner's folds keep together."""
        return None

    @property
    def blocks(self) -> Regions | None:
        """Sets of units that are about independent of one another, if single units are not."""
        return self.clusters

    def terms(self, influence: Array) -> Array:
        return (influence - influence.mean(axis=0)) / len(influence)

    def linked(self, terms: Array) -> Array:
        """Each term's sum over those that it covaries with."""
        return terms

    def df(self, residual_df: float) -> float:
        return residual_df

    def thin(self, regions: Regions) -> Array:
        """Regions too small for the dependence to be seen within them."""
        return np.zeros(regions.count, dtype=bool)


INDEPENDENT = Dependence()


@dataclass(frozen=True)
class Clustered(Dependence):
    sets: Regions

    too_thin = f"the units lie in fewer than {FEW_CLUSTERS} clusters"

    @property
    def name(self) -> str:
        return f"{self.sets.count:,} clusters"

    @property
    def clusters(self) -> Regions:
        return self.sets

    def terms(self, influence: Array) -> Array:
        count = self.sets.count
        return self.sets.sums(super().terms(influence)) * np.sqrt(count / (count - 1))

    def df(self, residual_df: float) -> float:
        return self.sets.count - 1

    def thin(self, regions: Regions) -> Array:
        if regions.is_whole:
            return super().thin(regions)
        count = self.sets.count
        pairs = np.unique((regions.codes.astype(np.int64) + 1) * count + self.sets.codes)
        return np.bincount(pairs // count, minlength=regions.count + 1)[1:] < FEW_CLUSTERS


def on_sphere(latitude: Array, longitude: Array) -> Array:
    """Points in space, in km, where the poles and the 180th meridian are nothing special."""
    north, east = np.radians(latitude), np.radians(longitude)
    return RADIUS * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


def kernel(distance: Array) -> Array:
    """Wendland's (1 − d)⁴(1 + 4d), for d = distance / cutoff: positive definite on the sphere."""
    inside = np.maximum(1 - distance, 0) ** 2
    return inside * inside * (1 + 4 * distance)


@dataclass(frozen=True)
class Spatial(Dependence):
    points: Array
    cutoff: float
    cell: float = 0  # units within a cube of this side count as being in one place
    correlation: float = 0  # the correlation of close neighbors, by which crowded places weigh more

    too_thin = "the units span less than the spatial cutoff"

    @classmethod
    def of(cls, points: Array, cutoff: float, correlation: float) -> Self:
        exact = cls(points, cutoff, 0, correlation)
        is_crowded = exact._neighbors.mean() > MOST_NEIGHBORS
        return replace(exact, cell=cutoff / CELLS_PER_CUTOFF) if is_crowded else exact

    @property
    def name(self) -> str:
        return f"spatial, {self.cutoff:,.4g} km"

    @property
    def blocks(self) -> Regions:
        return _cells(self.points, self.cutoff / 2)

    def linked(self, terms: Array) -> Array:
        places = self._places[0]
        sums = places.sums(terms) / max(self._satterthwaite[0], 1e-12)
        return np.vstack([strip @ sums for strip in self._held or self._strips()])[places.codes]

    def df(self, residual_df: float) -> float:
        return min(self._satterthwaite[1], residual_df)

    def thin(self, regions: Regions) -> Array:
        centers = regions.sums(self.points) / regions.sums(np.ones((len(self.points), 1)))
        mean_square = RADIUS**2 - (centers**2).sum(axis=1)
        return (mean_square < (self.cutoff / 2) ** 2) & (not regions.is_whole)

    @cached_property
    def _places(self) -> tuple[Regions, Array]:
        """Units by place, and the places' points, in an order that keeps neighbors together."""
        if not self.cell:
            order = _cells(self.points, self.cutoff).sorted[0]
            return Regions(np.argsort(order), len(order)), self.points[order]
        cells = _cells(self.points, self.cell)
        return cells, cells.sums(self.points) / np.bincount(cells.codes)[:, None]

    @property
    def _chord(self) -> float:
        return 2 * RADIUS * np.sin(self.cutoff / (2 * RADIUS))

    @cached_property
    def _neighbors(self) -> Array:
        """Each place's number of neighbors, from a sample of those beside it in the order."""
        from scipy.spatial import KDTree

        points = self._places[1]
        step = max(8, len(points) // 2000)
        counts = KDTree(points).query_ball_point(points[::step], self._chord, return_length=True)
        return np.repeat(counts, step)[: len(points)]

    def _strips(self) -> Iterator[Sparse]:
        """The kernel's matrix, some rows at a time."""
        from scipy.spatial import KDTree

        points = self._places[1]
        tree, chunk = KDTree(points), self._neighbors.cumsum() // CHUNK_PAIRS
        for part in np.split(points, np.flatnonzero(np.diff(chunk)) + 1):
            pairs = KDTree(part).sparse_distance_matrix(tree, self._chord, output_type="ndarray")
            arcs = np.arcsin(np.minimum(pairs["v"] / (2 * RADIUS), 1)) * (2 * RADIUS / self.cutoff)
            entries = kernel(arcs), (pairs["i"], pairs["j"])
            yield sparse.coo_matrix(entries, shape=(len(part), len(points)))

    @cached_property
    def _held(self) -> list[Sparse] | None:
        return list(self._strips()) if self._neighbors.sum() <= MOST_HELD else None

    @cached_property
    def _satterthwaite(self) -> tuple[float, float]:
        """The share of the variance that survives centering, tr(KV), and Satterthwaite's (1946) df,
        tr(KV)² / tr(KVKV). K is the kernel centered on both sides, and the diagonal V has units'
        shares of the variance. For C equal clusters these would be (C − 1)/C and C − 1."""
        patches = _cells(self.points, self.cutoff / 3).codes
        crowding = 1 + self.correlation * (np.bincount(patches)[patches] - 1)
        both = self._places[0].sums(np.c_[np.ones(len(patches)), crowding])
        both /= both.sum(axis=0)
        size, variance = both.T
        rows = [
            np.c_[s @ both, np.bincount(s.row, s.data**2 * variance[s.col], s.shape[0])]
            for s in self._held or self._strips()
        ]
        by_size, by_variance, squares = np.vstack(rows).T
        shift = by_size - size @ by_size / 2  # centering takes shift_g + shift_h from the kernel
        kept = 1 - 2 * variance @ shift
        trace = variance @ (squares - 4 * shift * by_variance + 2 * shift**2) + (1 - kept) ** 2 / 2
        return float(kept), float(kept**2 / trace) if kept > 1e-6 else 0.0


def neighbor_correlation(points: Array, influence: Array) -> Array:
    """Moran's I of each column, among nearest neighbors."""
    from scipy.spatial import KDTree

    own = np.arange(0, len(points), -(-len(points) // 50_000))
    count = min(NEIGHBORS, len(points) - 1)
    near = KDTree(points).query(points[own], count + 1)[1]
    centered = influence - influence.mean(axis=0)
    around = sum(np.where((units != own)[:, None], centered[units], 0) for units in near.T)
    around = around / (near != own[:, None]).sum(axis=1, keepdims=True)
    return (centered[own] * around).sum(axis=0) / ((centered[own] ** 2).sum(axis=0) + 1e-300)


def automatic_cutoff(points: Array, influence: Array) -> float:
    """A few times the distance beyond which the variances stop growing by more than chance.

    It is never so long that fewer than ``FEWEST_DF`` degrees of freedom are left.
    """
    terms = INDEPENDENT.terms(influence)
    terms = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    cutoff, scanned = min(8 * np.sqrt(points.var(axis=0).sum()), np.pi * RADIUS), []
    for _ in range(40):
        pooled = Spatial(points, cutoff, cutoff / 5)
        df = pooled.df(np.inf)
        if df >= min(FEWEST_DF, len(points) / 4):
            scanned.append((cutoff, df, (terms * pooled.linked(terms)).sum(axis=0)))
        if df > min(len(points) / 3, 2000):
            break
        cutoff /= np.sqrt(2)
    if not scanned:
        return cutoff
    cutoffs, dfs, variances = map(np.array, zip(*scanned))
    allowed = 1 + np.sqrt(2 / dfs)[:, None]
    level = [(variances[:at] <= allowed[:at] * variances[at]).all() for at in range(len(dfs))]
    return float(f"{min(MARGIN * cutoffs[level].min(), cutoffs[0]):.2g}")


def _cells(points: Array, side: float) -> Regions:
    corners = ((points - points.min(axis=0)) // side).astype(np.int64)
    order = np.lexsort(corners.T)
    codes = np.empty(len(points), dtype=np.int64)
    codes[order] = np.cumsum(np.append(0, np.diff(corners[order], axis=0).any(axis=1)))
    return Regions(codes, int(codes.max()) + 1)
