"""Matching estimates with the user's shapes, and choosing those to mark as doubtful."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._elections.returns import areas_in_every_row
from .._estimands.flags import flags
from .._estimands.functionals import Functionals
from .._messages import count, show
from .._messages import rows as named_rows
from .._names import plain
from .._report.plots import maps as map_plot
from .._report.plots.estimates import chosen
from .._report.plots.maps import Geometry, MapLook
from .._types import Array, Axes
from ..errors import DataError, _warn
from .plots import extrapolated, scale_of

FEW_PEOPLE = 10
SMALL_SHARE = 0.02  # of a unit or an area


def map_of_units(
    cells: Functionals,
    columns: dict[str, Array],
    geometry: Geometry,
    choice: tuple[str | None, str | None],
    look: MapLook,
    ax: Axes | None,
) -> Axes:
    data, at = cells.data, _rows(cells, *choice)[0]
    frame = pd.DataFrame({name: column[:, at] for name, column in columns.items()})
    people = _fewest(cells, [at], data.people[None])[0]
    frame["few"] = _are_few(cells, np.fmin(people, frame["size"]), data.sizes)
    frame["flagged"] = extrapolated(cells)[at]
    shapes = _shapes(geometry)
    places = _matched(list(shapes.index), list(data.index), list(data.dropped.index), "unit")
    return _draw(cells, at, frame, shapes, places, look, ax)


def map_of_areas(
    estimates: Functionals,
    geometry: Geometry,
    choice: tuple[str | None, str | None],
    alpha: float,
    look: MapLook,
    ax: Axes | None,
) -> Axes:
    if estimates.keys.by is None:
        raise ValueError("A map needs an estimate for each place. Call by() or local() first.")
    rows, data, regions = _rows(estimates, *choice), estimates.data, estimates.regions
    shown = estimates.take(rows)
    if None in (areas := shown.keys.region or []):
        raise ValueError("A contrast between areas has no place on a map.")
    frame = shown.frame(alpha).reset_index(drop=True)[["estimate", "ci_lower", "ci_upper"]]
    region = _regions_of(shown)
    people = _fewest(estimates, rows, regions.sums(data.people)[region, None])[:, 0]
    frame["few"] = _are_few(estimates, people, regions.sums(data.sizes[:, None])[region, 0])
    frame["flagged"] = np.array(flags(shown), dtype=bool)
    shapes, every = _shapes(geometry), areas_in_every_row(estimates.root)
    given, known = list(shapes.index), every.levels if every else []
    places = _matched(given, areas, known, "area")
    return _draw(estimates, rows[0], frame, shapes, places, look, ax)


def _regions_of(shown: Functionals) -> Array:
    places = {area: at for at, area in enumerate(dict.fromkeys(shown.root.keys.region or []))}
    return np.array([places[area] for area in shown.keys.region or []])


def _rows(estimates: Functionals, outcome: str | None, group: str | None) -> Array:
    """The positions of the first estimate that fits the choice, in every region."""
    keys = estimates.keys
    rows = chosen(keys.frame(), outcome, group)
    return np.array([at for at in rows if keys.cell[at] == keys.cell[rows[0]]])


def _fewest(estimates: Functionals, rows: Sequence[int] | Array, people: Array) -> Array:
    """The people in the smallest of the groups that the estimates are made from."""
    members = estimates.members.groups
    used = members[estimates.take(rows).groups_used].any(axis=0)
    return (people @ members)[..., used].min(axis=-1, initial=np.inf)


def _are_few(estimates: Functionals, people: Array, everyone: Array) -> Array:
    return (people < SMALL_SHARE * everyone) | (people < FEW_PEOPLE * estimates.data.has_sizes)


def _shapes(geometry: Geometry) -> Geometry:
    shapes = getattr(geometry, "geometry", None)
    if not (isinstance(shapes, pd.Series) and hasattr(shapes, "geom_type")):
        raise DataError(
            f"geometry must be a GeoSeries or a GeoDataFrame, not a {type(geometry).__name__}. "
            "Install the extra 'maps', and read the shapes with geopandas.read_file."
        )
    return shapes


def _matched(
    given: list[Hashable], fitted: list[Hashable], others: list[Hashable], noun: str
) -> Array:
    """Each shape's position among the fitted labels, or -1 for one of the others."""
    texts = list(map(plain, given))
    position = dict.fromkeys(map(plain, others), -1)
    position |= {plain(name): at for at, name in enumerate(fitted)}
    drawn = set(texts)
    faults = {
        "The data repeats {}": _repeated(fitted),
        "The geometry repeats {}": _repeated(given),
        "The geometry has no shape for {}": [name for name in fitted if plain(name) not in drawn],
        "The data lacks {} of the geometry": [n for n, t in zip(given, texts) if t not in position],
    }
    found = [
        fault.format(
            f"{count(len(names), noun)} ({', '.join(map(show, names[:5]))}"
            f"{', ...' if len(names) > 5 else ''})"
        )
        for fault, names in faults.items()
        if names
    ]
    if found:
        raise DataError(
            f"{'. '.join(found)}. Shapes are matched by index: give the geometry one row for each "
            f"{noun}, with set_index(), dissolve() or .loc[]."
        )
    return np.array([position[text] for text in texts])


def _repeated(names: list[Hashable]) -> list[Hashable]:
    again = pd.Series(list(map(plain, names))).duplicated()
    return list(dict.fromkeys(name for name, is_again in zip(names, again) if is_again))


def _draw(
    estimates: Functionals,
    at: int,
    frame: pd.DataFrame,
    shapes: Geometry,
    places: Array,
    look: MapLook,
    ax: Axes | None,
) -> Axes:
    if (widest := look.widest) is not None and not widest > 0:
        raise ValueError(f"widest must be a positive width, such as 0.3, not {widest!r}.")
    frame = frame.assign(width=frame["ci_upper"] - frame["ci_lower"])
    frame = frame[["estimate", "width", "few", "flagged"]].astype(float).reindex(places)
    is_drawn = np.isfinite(shapes.bounds.to_numpy()).all(axis=1)
    if (lost := ~is_drawn & frame["estimate"].notna().to_numpy()).any():
        _warn(f"The map leaves out {named_rows(shapes.index, lost)} whose geometry is empty.")
    shapes, frame = shapes[is_drawn], frame[is_drawn]
    outcome, group = estimates.keys.outcome[at], estimates.keys.group[at]
    title = (
        f"{outcome}: {group.replace(' - ', ' minus ') if estimates.kind == 'contrast' else group}"
    )
    look = replace(look, title=title if look.title is None else look.title)
    return map_plot.plot_map(shapes, frame, scale_of(estimates, None, [at]), look, ax)
