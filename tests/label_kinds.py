"""Every kind of label, in every container that can hold it."""

import datetime as dt
import uuid
import zoneinfo
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc


class Kind(NamedTuple):
    labels: list  # distinct, in the order in which they must come back
    pandas: Any = object
    arrow: Any = None
    polars: Any = None
    numpy: Any = None
    gaps: bool = True  # whether some rows have no label
    declared: bool = False  # whether only the column's type gives the order


def instants(zone, *texts):
    return [pd.Timestamp(text, tz="UTC").tz_convert(zone) for text in texts]


BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")
NOT_CET = dt.timezone(dt.timedelta(hours=1), "CET")  # the zone of that name has summer time
ODD = dt.timezone(-dt.timedelta(hours=3, minutes=30))
# The last two are both half past two in Berlin.
NIGHTS = ("2021-02-28 23:00", "2021-07-01 08:00", "2021-10-31 00:30", "2021-10-31 01:30")
ORDER = ["low", "unused", "mid", "high"]
MONTHS = list(pd.period_range("2019-12", periods=3, freq="M"))
BINS = pd.IntervalIndex.from_breaks([0.5, 2, 10, 11])

KINDS = {
    "int8": Kind([-128, 0, 127], "int8", pa.int8(), pl.Int8, "i1", gaps=False),
    "large integers": Kind([-1, 2**60 + 1, 2**60 + 2], "Int64", pa.int64(), pl.Int64, "i8"),
    "unsigned": Kind([5, 2**63 + 1, 2**63 + 2], "UInt64", pa.uint64(), pl.UInt64, "u8"),
    "beyond 64 bits": Kind([-1, 2**70, 2**70 + 1], polars=pl.Int128),
    "float64": Kind([-np.inf, 0.1, 0.1 + 1e-16], "float64", pa.float64(), pl.Float64, "f8"),
    "float32": Kind(list(np.float32([0.1, 0.2, 0.3])), "float32", pa.float32(), pl.Float32, "f4"),
    "nullable float32": Kind(list(np.float32([0.1, 0.7])), "Float32"),
    "float16": Kind(list(np.float16([0.1, 3])), None, pa.float16(), None, "f2"),
    "booleans": Kind([False, True], "boolean", pa.bool_(), pl.Boolean, "?"),
    "decimals": Kind([Decimal("0.10"), Decimal("10.25")], object, pa.decimal128(5, 2), pl.Decimal(5, 2)),
    "text": Kind(["", "Zebra", "a label of some length", "é"], "string", pa.string(), pl.String, "U30"),
    "text in objects": Kind(["a", "nan"], object, pa.large_string(), numpy=np.dtypes.StringDType()),
    "text in views": Kind(["a", "more than twelve bytes"], "string[python]", pa.string_view()),
    "bytes": Kind([b"a", b"\xff"], object, pa.binary(), pl.Binary, "S1"),
    "fixed bytes": Kind([b"ab", b"cd"], None, pa.binary(2)),
    "dates": Kind([dt.date(1960, 1, 1), dt.date(2024, 2, 29)], object, pa.date32(), pl.Date, "M8[D]"),
    "times of day": Kind([dt.time(1), dt.time(13, 5, 0, 7)], object, pa.time64("us"), pl.Time),
    "seconds": Kind([dt.datetime(1500, 1, 1), dt.datetime(9999, 12, 31, 1)], "M8[s]", pa.timestamp("s"), None, "M8[s]"),
    "nanoseconds": Kind([pd.Timestamp(1), pd.Timestamp(2)], "M8[ns]", pa.timestamp("ns"), pl.Datetime("ns"), "M8[ns]"),
    "zoned": Kind(
        instants(BERLIN, *NIGHTS),
        pd.DatetimeTZDtype("ms", BERLIN),
        pa.timestamp("ms", "Europe/Berlin"),
        pl.Datetime("ms", "Europe/Berlin"),
    ),
    "misnamed offset": Kind(instants(NOT_CET, *NIGHTS), pd.DatetimeTZDtype("us", NOT_CET)),
    "odd offset": Kind(instants(ODD, *NIGHTS), pd.DatetimeTZDtype("s", ODD), pa.timestamp("s", "-03:30")),
    "durations": Kind(
        [pd.Timedelta(days=-1), pd.Timedelta(hours=3)], "m8[ms]", pa.duration("ms"), pl.Duration("ms"), "m8[ms]"
    ),
    "periods": Kind(MONTHS, "period[M]"),
    "intervals": Kind(list(BINS), BINS.dtype),
    "tuples": Kind([(1, "b"), (2, "a"), (2, "b")]),
    "uuids": Kind([uuid.UUID(int=1), uuid.UUID(int=2**127)]),
    "ordered": Kind(["low", "mid", "high"], pd.CategoricalDtype(ORDER, True), None, pl.Enum(ORDER), declared=True),
    "categories of numbers": Kind([2**60 + 1, 3, 2**60], pd.CategoricalDtype([2**60 + 1, 3, 7, 2**60]), declared=True),
    "categories of times": Kind(
        instants(BERLIN, *NIGHTS[::-1]), pd.CategoricalDtype(instants(BERLIN, *NIGHTS[::-1])), declared=True
    ),
    "cut": Kind(list(BINS), pd.CategoricalDtype(BINS, True)),
    "unordered": Kind(["a", "b"], None, pa.dictionary(pa.int8(), pa.string()), pl.Categorical),
}


def taken(kind, codes):
    return [kind.labels[code] if code >= 0 else None for code in codes]


def objects(kind, codes):
    return np.fromiter(taken(kind, codes), object, len(codes))


def in_numpy(kind, codes):
    labels = [own.to_numpy() if isinstance(own, pd.Timestamp | pd.Timedelta) else own for own in kind.labels]
    values = np.array(labels, kind.numpy)[codes]
    return np.ma.array(values, mask=codes < 0) if kind.gaps else values


def in_pandas(kind, codes):
    if kind.pandas in ("M8[s]", "M8[ns]", "m8[ms]"):
        return pd.Series(in_numpy(kind, codes).filled(np.array("NaT", kind.numpy)))
    if isinstance(kind.pandas, pd.CategoricalDtype):
        places = np.append(kind.pandas.categories.get_indexer(kind.labels), -1)
        return pd.Series(pd.Categorical.from_codes(places[codes], dtype=kind.pandas))
    if isinstance(kind.pandas, pd.DatetimeTZDtype):
        return pd.Series(pd.DatetimeIndex(kind.labels).as_unit(kind.pandas.unit).array.take(codes, allow_fill=True))
    return pd.Series(objects(kind, codes), dtype=kind.pandas)


def in_arrow(kind, codes):
    if kind.arrow == pa.float16():
        return pa.array(np.array(kind.labels)[codes], mask=codes < 0)
    return pa.array(taken(kind, codes), kind.arrow)


def in_chunks(array):
    """Slices of a longer array, one of them empty."""
    longer = pa.concat_arrays([array[:3], array])
    edges = [3, 3, 4, 11, 3 + len(array) // 2, 3 + len(array)]
    return pa.chunked_array([longer[start:stop] for start, stop in pairwise(edges)])


def in_polars(kind, codes):
    if kind.arrow is not None and kind.polars is not pl.Categorical:
        return pl.from_arrow(in_arrow(kind, codes)).cast(kind.polars)
    return pl.Series(taken(kind, codes), dtype=kind.polars)


def in_dictionary(kind, codes, *, ordered):
    """Its dictionary is a slice, and has a null and each label twice. Unless it is ordered, they are out of order."""
    count = len(kind.labels)
    entries = np.r_[0, np.arange(count), -1, np.arange(count)] if ordered else np.r_[0, count - 1 : -2 : -1, 0:count]
    dictionary = in_arrow(kind._replace(arrow=kind.arrow or pa.string()), entries)[1:]
    first = np.where(codes < 0, count, codes if ordered else count - 1 - codes)
    places = np.where((np.arange(len(codes)) % 2 == 0) | (codes < 0), first, count + 1 + codes)
    indices = pa.array(places, pa.int8(), mask=(codes < 0) & (np.arange(len(codes)) % 2 == 0))
    array = pa.DictionaryArray.from_arrays(indices, dictionary, ordered=ordered)
    return pa.chunked_array([array[:9], array[9:]])


def containers(kind):
    """By name, a function from each row's place among the labels, or -1, to a column."""
    found = {}
    if not kind.declared:
        found["objects"] = objects
        if not isinstance(kind.labels[0], tuple):  # a list of tuples is several keys
            found["list"] = taken
    if kind.numpy is not None:
        found["numpy"] = in_numpy
    if kind.pandas is not None:
        found["pandas"] = in_pandas
    if kind.polars is not None:
        found["polars"] = in_polars
    if kind.arrow is not None:
        found["arrow"] = lambda *given: in_chunks(in_arrow(*given))
        found["pandas on arrow"] = lambda *given: pd.Series(pd.arrays.ArrowExtensionArray(in_arrow(*given)))
    is_plain = kind.arrow is not None and not pa.types.is_dictionary(kind.arrow)
    if is_plain:
        found["dictionary"] = lambda *given: in_dictionary(*given, ordered=False)
    if is_plain and kind.arrow != pa.string_view():
        found["runs"] = lambda *given: pa.chunked_array([pc.run_end_encode(in_arrow(given[0], np.r_[0, given[1]]))[1:]])
    if is_plain or kind is KINDS["ordered"]:
        found["ordered dictionary"] = lambda *given: in_dictionary(*given, ordered=True)
    return found


CASES = [(kind, container) for kind in KINDS for container in containers(KINDS[kind])]
