"""Putting two tables on the same units."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._design.reading.frames import as_table, level
from .._messages import Log, count, show
from .._types import Array, Frame
from ..errors import DataError
from ._columns import Names, as_pandas, count_columns, first_rows, key_table, listed
from ._keys import distinct, near_misses, pair
from ._matched import Match, Side, labels

Shared: TypeAlias = Names | Mapping[Hashable, Hashable]  # or each left name with its right one
Links: TypeAlias = Frame | Mapping[Hashable, object] | Iterable[tuple[Hashable, Hashable]]
UNMATCHED = "(unmatched)"


def match(
    left: Frame,
    right: Frame,
    on: Shared | None = None,
    within: Shared | None = None,
    links: Links | None = None,
) -> Match:
    """Put two tables on the same units, and account for every row.

    Keys that differ only in case, spacing, punctuation, leading zeros or type are the same, where
    no third key is too. Near misses are suggested and never applied. A row that finds no unit is
    lost, with a warning. Where rows are merged, counts are summed, and any other column is kept
    only if its rows agree.

    Args:
        left: A row for each unit. Its keys label the result.
        right: Another table of the same places.
        on: The columns or index levels that name a unit; by default, the index. Where the tables
            call them differently, a dict such as ``{"precinct": "vtd"}``.
        within: Columns that name a larger area, whose unmatched rows are summed into one unit.
        links: A crosswalk: a table of the left key's columns and then the right's, or pairs of
            keys. Units that it connects are summed. Those that it leaves out match by key.
    """
    frames, log = (as_pandas(left), as_pandas(right)), Log()
    key_names, area_names = _names(frames, on), _names(frames, within)
    keys = [_read_keys(frame, names) for frame, names in zip(frames, key_names)]
    if keys[0].shape[1] != keys[1].shape[1]:
        raise DataError(
            f"The left index has {count(keys[0].shape[1], 'level')} and the right "
            f"{keys[1].shape[1]}. Name the key's columns in on=."
        )
    ours, theirs = list(keys[0]), list(keys[1])
    if on is None and len(set(ours)) == len(ours) and set(ours) == set(theirs):
        keys[1] = keys[1].iloc[:, [theirs.index(name) for name in ours]]
    if on is None and all(_is_row_number(frame.index) for frame in frames):
        log.warn("Neither table has an index, so rows were matched by position. Name a key in on=.")
    areas = [key_table(frame, names) for frame, names in zip(frames, area_names)]
    outer = [name not in keys[0].columns for name in area_names[0]]
    if any(outer) and any(_repeated(table).any() for table in keys):
        keys = [pd.concat([area.loc[:, outer], key], axis=1) for area, key in zip(areas, keys)]
        key_names = [*area_names[0], *key_names[0]], [*area_names[1], *key_names[1]]
        log.note("Keys repeat, so the area was made part of the key.")
    for side, table in zip(("left", "right"), keys):
        _refuse_duplicates(table, side)

    pairs = pair(*keys)
    found = np.flatnonzero(pairs.partner >= 0)
    edges = np.column_stack([found, pairs.partner[found]])
    if links is not None:
        linked = _read_links(links, keys, log)
        # A crosswalk that places both rows overrules their keys, which may have been reused.
        overruled = np.isin(edges[:, 0], linked[:, 0]) & np.isin(edges[:, 1], linked[:, 1])
        found, edges = found[~overruled], np.vstack([edges[~overruled], linked])
    units = _connected(edges, len(keys[0]), len(keys[1]))
    index = _unit_keys(keys[0], units[0])
    unmatched = [np.flatnonzero(side < 0) for side in units]
    filled = [pd.DataFrame(), pd.DataFrame()]
    if area_names[0]:
        index, filled = _merge_areas(units, areas, index)

    sides = []
    for at, (frame, table) in enumerate(zip(frames, keys)):
        counts = count_columns(frame, [*key_names[at], *area_names[at]], log)
        data = frame.drop(columns=[name for name in key_names[at] if name in frame.columns])
        sides.append(Side(data, table, counts, units[at], unmatched[at], filled[at]))
    respelled = found[pairs.respelled[found]]
    near = near_misses(*(table.iloc[rows] for table, rows in zip(keys, unmatched)))
    return Match(
        (sides[0], sides[1]),
        _as_index(index),
        np.column_stack([respelled, pairs.partner[respelled]]),
        np.array([(unmatched[0][a], unmatched[1][b]) for a, b in near], int).reshape(-1, 2),
        log,
    )


def _names(
    frames: tuple[pd.DataFrame, pd.DataFrame], given: Shared | None
) -> tuple[list[Hashable], list[Hashable]]:
    if isinstance(given, Mapping):
        return listed(frames[0], list(given)), listed(frames[1], list(given.values()))
    return listed(frames[0], given), listed(frames[1], given)


def _read_keys(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    if names:
        return key_table(frame, names)
    keys = pd.DataFrame({at: level(frame.index, at) for at in range(frame.index.nlevels)})
    return keys.set_axis(pd.Index(frame.index.names, dtype=object), axis=1)


def _is_row_number(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.name is None and index[0] == 0


def _as_index(keys: pd.DataFrame) -> pd.Index:
    if keys.shape[1] > 1:
        return pd.MultiIndex.from_arrays([v.array for _, v in keys.items()], names=list(keys))
    return pd.Index(keys.iloc[:, 0].array, name=keys.columns[0])


def _repeated(keys: pd.DataFrame) -> Array:
    codes, _ = distinct(keys)
    return (np.bincount(codes)[codes] > 1) & keys.notna().all(axis=1).to_numpy()


def _refuse_duplicates(keys: pd.DataFrame, side: str) -> None:
    repeated = _repeated(keys)
    if repeated.any():
        named = labels(distinct(keys[repeated])[1])
        more = ", ..." if len(named) > 8 else ""
        raise DataError(
            f"The {side} table has {count(len(named), 'duplicate key')}, in "
            f"{count(repeated.sum(), 'row')}: {', '.join(map(show, named[:8]))}{more}. Add a "
            "column that tells them apart to on=, such as the county, or sum their rows first."
        )


def _read_links(links: Links, keys: list[pd.DataFrame], log: Log) -> Array:
    """The rows that each link joins, on the left and on the right."""
    ends = _link_keys(links, keys[0].shape[1])
    edges = np.column_stack([_look_up(end, table) for end, table in zip(ends, keys)])
    for side, end, found in zip(("left", "right"), ends, edges.T):
        unknown = labels(end[(found < 0) & end.notna().all(axis=1).to_numpy()].drop_duplicates())
        if len(unknown):
            more = ", ..." if len(unknown) > 5 else ""
            log.warn(
                f"The links name {count(len(unknown), 'key')} that the {side} table lacks "
                f"({', '.join(map(show, unknown[:5]))}{more}), so a linked unit may lack a part. "
                "The left key comes first in a link."
            )
    return edges[(edges >= 0).all(axis=1)]


def _link_keys(links: Links, width: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = as_table(links)
    if isinstance(table, Mapping | pd.Series):
        ends = ((key, end if isinstance(end, list) else [end]) for key, end in table.items())
        table = [(key, each) for key, end in ends for each in end]
    if not isinstance(table, pd.DataFrame):
        is_rows = isinstance(table, Iterable) and not isinstance(table, str)
        table = pd.DataFrame(list(table) if is_rows else [table])
    if not len(table):
        return (pd.DataFrame(columns=range(width)),) * 2
    if {"left", "right"} <= set(table.columns):
        table = table[["left", "right"]]
    if table.shape[1] == 2 and width > 1 and isinstance(table.iloc[0, 0], tuple):
        table = pd.DataFrame([(*a, *b) for a, b in table.itertuples(index=False)])
    shared = 2 * width - table.shape[1]  # leading columns, such as the county, given once
    if not 0 <= shared < width:
        raise DataError(
            f"links must have {2 * width} columns, the left key and then the right, but has "
            f"{table.shape[1]}. Leave out any weights: linked units are summed whole."
        )
    return table.iloc[:, :width], table.iloc[:, [*range(shared), *range(width, table.shape[1])]]


def _look_up(wanted: pd.DataFrame, keys: pd.DataFrame) -> Array:
    codes, found = distinct(wanted)
    return pair(found, keys).partner[codes]


def _connected(edges: Array, left: int, right: int) -> list[Array]:
    """Each row's unit, in the left table's order, or -1 where no edge reaches it."""
    from scipy.sparse import coo_array, csgraph

    ends = edges[:, 0].astype(np.int32), (left + edges[:, 1]).astype(np.int32)
    graph = coo_array((np.ones(len(edges)), ends), shape=(left + right,) * 2)
    component = csgraph.connected_components(graph, directed=False)[1]
    units, joined = np.full(left + right, -1), np.bincount(component)[component] > 1
    units[joined] = pd.factorize(component[joined])[0]
    return [units[:left], units[left:]]


def _unit_keys(keys: pd.DataFrame, units: Array) -> pd.DataFrame:
    """Each unit's key. One made of several rows is named after them, as in ``"12 + 13"``."""
    keys, units = keys[units >= 0], units[units >= 0]
    named = keys.iloc[first_rows(units)].reset_index(drop=True)
    is_merged = np.bincount(units)[units] > 1
    if not is_merged.any():
        return named
    members: dict[int, list[object]] = {}
    for unit, cell in zip(units[is_merged].tolist(), keys.iloc[:, -1][is_merged].tolist()):
        members.setdefault(unit, []).append(cell)
    last = named.iloc[:, -1].to_numpy(dtype=object, copy=True)
    for unit, cells in members.items():
        more = f" + {len(cells) - 3:,} more" if len(cells) > 3 else ""
        last[unit] = " + ".join(map(str, cells[:3])) + more
    named.isetitem(named.shape[1] - 1, last)
    return named


def _merge_areas(
    units: list[Array], areas: list[pd.DataFrame], keys: pd.DataFrame
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Give the unmatched rows of each area that both tables have one unit.

    Returns all the units' keys, and the added units' areas as each table spells them.
    """
    (ours, names), (theirs, others) = distinct(areas[0]), distinct(areas[1])
    partner = pair(names, others).partner
    shared = np.flatnonzero(partner >= 0)
    position = np.full(len(others), -1)
    position[partner[shared]] = shared
    codes = [np.where(partner[ours] >= 0, ours, -1), position[theirs]]
    waiting = [(side < 0) & (area >= 0) for side, area in zip(units, codes)]
    used = np.unique(np.concatenate([area[rows] for area, rows in zip(codes, waiting)]))
    for side, area, rows in zip(units, codes, waiting):
        side[rows] = len(keys) + np.searchsorted(used, area[rows])
    added_units = len(keys) + np.arange(len(used))
    spelled = [
        names.iloc[used].set_axis(added_units),
        others.iloc[partner[used]].set_axis(added_units),
    ]
    if not len(used):
        return keys, spelled
    names = names.iloc[used].reset_index(drop=True)
    apart = names.drop(columns=[name for name in names.columns if name in keys.columns])
    rest = [" ".join([*map(str, cells), UNMATCHED]) for cells in apart.to_numpy(dtype=object)]
    added = [names[name] if name in names.columns else pd.Series(rest) for name in keys.columns]
    levels = [
        pd.concat([old, new], ignore_index=True) for (_, old), new in zip(keys.items(), added)
    ]
    return pd.concat(levels, axis=1).set_axis(keys.columns, axis=1), spelled
