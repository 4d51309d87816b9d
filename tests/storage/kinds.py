"""Three values of each kind of column that a file can hold."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd

DAYS = pd.to_datetime(["2020-11-03 01:30", None, "1968-11-05 00:00"])
COLUMNS = {
    "bool": [True, False, True],
    "uint64": np.array([2**64 - 1, 0, 1], np.uint64),
    "float32": np.array([0.1, np.nan, -np.inf], np.float32),
    "big-endian": np.array([1, 2, 3], ">i4"),
    "Int64": pd.array([2**62 + 1, None, 3], "Int64"),
    "boolean": pd.array([True, None, False], "boolean"),
    "Float64": pd.array([0.5, None, 1], "Float64"),
    "text": ["Doña Ana", None, "a\x00b"],
    "objects": pd.array(["007", 7, 7.5], object),
    "decimals": [Decimal("1.10"), None, Decimal(2)],
    "dates": [datetime.date(2020, 11, 3), None, datetime.date(1, 1, 1)],
    "tuples": [("TX", 1), ("TX", 2), ("AL", None)],
    "ordered": pd.Categorical(["low", None, "high"], ["low", "unused", "high"], ordered=True),
    "bands": pd.cut([1, 5, 99], [0, 2, 10]),
    "times": DAYS,
    "seconds": DAYS.as_unit("s"),
    "zoned": DAYS.tz_localize("America/Chicago"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "durations": DAYS - DAYS[0],
    "years": DAYS.to_period("Y"),
    "minutes": DAYS.to_period("min"),
}
