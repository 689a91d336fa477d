"""What the content of a file must look like, checked before anything is built from it.

In a layout, a type stands for its instances, a list for any number of its one item, a tuple for just those items, and
a dict for at least those fields.
"""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import describe


class _Optional(NamedTuple):
    layout: Any


class _Named(NamedTuple):
    """A dict from any names."""

    layout: Any


_FACTOR = (str, bool)
_CODING = ([str], np.ndarray)
_EXPRESSION = {
    "text": str,
    "code": str,
    "aliases": _Named((str, bool)),
    "compared": [str],
    "level_column": _Optional(str),
    "states": _Named(dict),
    "tape": _Optional([([str], str, list)]),
    "values": _Named(object),
    "modules": _Named(str),
    "borrowed": [str],
}
_FORMULA = {
    "text": str,
    "parsed": ([_FACTOR], [([_FACTOR], float)], bool),
    "factors": [(_FACTOR, _Optional(_EXPRESSION), _Optional((str, np.ndarray, _CODING, _CODING)))],
    "products": [[[(_FACTOR, bool)]]],
    "names": [str],
    "terms": [(str, int, int, [str], [str])],
}
_PROBLEM = {
    "groups": _Optional(int),
    "batch": [int],
    "row_axis": _Optional(int),
    "intercept": bool,
    "tolerance": [float],
    "columns": _Optional([str]),
    "responses": _Optional([str]),
    "keys": _Named(np.ndarray),
    "zones": _Named(_Optional(str)),
    "group_of_window": _Optional(np.ndarray),
    "formula": _Optional(_FORMULA),
    "backend": str,
}
CONTENT = {
    "fit": {
        "problem": _PROBLEM,
        "selected": _Optional(np.ndarray),
        "method": str,
        "tolerance": [float],
        "estimates": _Named(_Optional(np.ndarray)),
        "constraints": _Optional((np.ndarray, np.ndarray)),
        "parts": _Named([np.ndarray]),
        "errors": _Optional({"cov": str, "robust": _Optional(int), "arrays": list}),
    },
    "accumulator": {
        "intercept": bool,
        "totals": _Optional({"problem": _PROBLEM, "tables": [np.ndarray], "declared": [_Optional(np.ndarray)]}),
    },
}


def conform(value: Any, layout: Any, where: str) -> None:
    if isinstance(layout, _Optional):
        if value is not None:
            conform(value, layout.layout, where)
    elif isinstance(layout, _Named):
        conform(value, dict, where)
        conform(list(value), [str], where)
        conform(list(value.values()), [layout.layout], where)
    elif isinstance(layout, dict):
        conform(value, dict, where)
        for name, field in layout.items():
            require(name in value, f"{where} has no {name}")
            conform(value[name], field, f"{where}.{name}")
    elif isinstance(layout, list | tuple):
        conform(value, list, where)
        if layout == [str] and set(map(type, value)) <= {str}:  # there may be a name for each of a million fits
            return
        items = layout * len(value) if isinstance(layout, list) else layout
        require(len(items) == len(value), f"{where} has {len(value)} items in place of {len(items)}")
        for item, own in zip(value, items, strict=True):
            conform(item, own, where)
    elif not isinstance(value, layout) or (layout is int and (isinstance(value, bool) or value < 0)):
        raise ValueError(f"{where} holds {describe(value)}")


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
