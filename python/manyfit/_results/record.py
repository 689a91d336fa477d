"""Records: frozen results with named fields."""

from typing import Any, ClassVar

import numpy as np


class Record:
    """Subclasses annotate their fields. Those that start with an underscore are kept but not shown."""

    _fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._fields += tuple(name for name in cls.__annotations__ if not name.startswith("_"))

    def __init__(self, **values: Any) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is read-only")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is read-only")

    def __dir__(self) -> set[str]:
        return {*super().__dir__(), *self._fields}  # some are computed on first use

    def __repr__(self) -> str:
        lines = (f"    {name}={_brief(getattr(self, name))},\n" for name in self._fields)
        return f"{type(self).__name__}(\n{''.join(lines)})"


def _brief(value: Any) -> str:
    if not isinstance(value, np.ndarray | np.generic):
        return repr(value)
    if value.size > 12 or value.ndim > 1:
        return f"<{value.dtype} array of shape {value.shape}>"
    return np.array2string(np.asarray(value), precision=4, separator=", ", max_line_width=200)
