"""Reading where the units are: two columns of degrees, or geometries in any reference system."""

import re

import numpy as np
import pandas as pd

from .._messages import Log, rows
from .._types import Array, Coordinates
from ..errors import DataError
from .prepare import Prepared
from .reading.values import read_numbers

FORMS = "coordinates must be two columns, latitude and then longitude, or a GeoSeries."


def read_coordinates(given: Coordinates, data: Prepared, log: Log) -> tuple[Array, Array]:
    """The latitudes and longitudes of the rows in use."""
    if isinstance(given, str) or hasattr(given, "geometry"):
        shapes = data.column(getattr(given, "geometry", given), "coordinates")
        north, east = _inside(shapes)
        names = [str(shapes.name)] * 2
    else:
        columns = [data.column(part, role) for part, role in zip(_pair(given), ("lat", "lon"))]
        names = [str(column.name) for column in columns]
        if re.search(r"lo?ng?(itude)?(\b|_|\d)|^x$", names[0].lower()) and re.search(
            r"lat|^y$", names[1].lower()
        ):
            raise DataError(f"coordinates takes latitude first: pass {names[::-1]}, not {names}.")
        north, east = (read_numbers(c, name, log).values for c, name in zip(columns, names))
    for values, name, low, high in ((north, names[0], -90, 90), (east, names[1], -180, 360)):
        if np.isnan(values).any():
            raise DataError(
                f"The coordinate {name!r} is missing in {rows(data.index, np.isnan(values))}. Fill "
                "those in (a nearby place will do) or drop the rows."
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
            "That usually stands for a missing value: fill those in or drop the rows."
        )
    return north, east


def _pair(given: Coordinates) -> list[object]:
    if isinstance(given, list | tuple) and len(given) == 2:
        return list(given)
    if np.asarray(given).shape[1:] != (2,):
        raise DataError(FORMS)
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    return list(np.asarray(given).T)


def _inside(shapes: pd.Series) -> tuple[Array, Array]:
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
