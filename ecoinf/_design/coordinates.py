"""Reading where the units are: two columns of degrees, or geometries in any reference system."""

import re

import numpy as np
import pandas as pd

from .._messages import Log, rows
from .._types import Array, Coordinates
from ..errors import DataError
from .prepare import Prepared
from .reading.frames import as_table
from .reading.values import read_numbers

LATITUDE = re.compile(r"lat|^y$")
LONGITUDE = re.compile(r"lo?ng?(itude)?(\b|_|\d)|^x$")
FORMS = "coordinates must be two columns, latitude and then longitude, or a GeoSeries."


def read_coordinates(given: Coordinates, data: Prepared, log: Log) -> tuple[Array, Array]:
    """The latitudes and longitudes of the rows in use."""
    if isinstance(given, str) or hasattr(given, "geometry"):
        shapes = data.column(getattr(given, "geometry", given), "coordinates")
        north, east = _interior_points(shapes)
        names = [str(shapes.name)] * 2
    else:
        columns = _two_columns(given, data)
        names = [str(column.name) for column in columns]
        if LONGITUDE.search(names[0].lower()) and LATITUDE.search(names[1].lower()):
            raise DataError(f"coordinates takes latitude first: pass {names[::-1]}, not {names}.")
        north = read_numbers(columns[0], names[0], log).values
        east = read_numbers(columns[1], names[1], log).values
    for values, name, low, high in ((north, names[0], -90, 90), (east, names[1], -180, 360)):
        if np.isnan(values).any():
            raise DataError(
                f"The coordinate {name!r} is missing in {rows(data.index, np.isnan(values))}. Fill "
                "those in (a nearby place will do)."
            )
        if (outside := (values < low) | (values > high)).any():
            raise DataError(
                f"{name!r} is not in degrees from {low} to {high} in "
                f"{rows(data.index, outside, values)}. Give latitude first, then longitude; for "
                "projected coordinates, pass a GeoSeries with its reference system."
            )
    origin = (north == 0) & (east == 0)
    if origin.any() and np.hypot(north, east)[~origin].min(initial=np.inf) > 10:
        raise DataError(
            f"The coordinates are (0, 0), far from all others, in {rows(data.index, origin)}. "
            "That usually stands for a missing value: fill those in."
        )
    return north, east


def _two_columns(given: Coordinates, data: Prepared) -> list[pd.Series]:
    table, names = as_table(given), ["lat", "lon"]
    if isinstance(table, list | tuple) and len(table) == 2:
        parts = list(table)
    elif np.shape(table)[1:] != (2,):
        raise DataError(FORMS)
    elif isinstance(given, pd.DataFrame):
        parts = [column for _, column in given.items()]
    else:
        parts, names = list(np.asarray(table).T), list(getattr(table, "columns", names))
    return [data.column(part, name) for part, name in zip(parts, names)]


def _interior_points(shapes: pd.Series) -> tuple[Array, Array]:
    if shapes.dtype.name != "geometry":
        raise DataError(FORMS)
    if shapes.array.crs is None:
        raise DataError(
            f"{shapes.name!r} has no reference system, so its units are unknown. Set one, as in "
            ".set_crs(4326) for degrees."
        )
    # Unlike a centroid, this stays with a unit that the 180th meridian cuts in two.
    points = shapes.array.representative_point().to_crs(4326)
    return points.y, points.x
