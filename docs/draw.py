"""Runs the pages' examples, and saves each figure as the picture that follows its code: python docs/draw.py."""

import re
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot

PARTS = re.compile(r"^```python\n(?P<code>.*?)^```|^!\[[^\]]*\]\((?P<picture>[^)]+)\)", re.MULTILINE | re.DOTALL)


def draw(page: Path) -> None:
    scope: dict[str, Any] = {}
    for part in PARTS.finditer(page.read_text()):
        if part["code"]:
            exec(compile(part["code"], page.name, "exec"), scope)
        else:
            pyplot.savefig(page.parent / part["picture"], dpi=80, metadata={"Software": None})
            pyplot.close("all")


if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rcParams["figure.figsize"] = (6.4, 3.8)
    for name in ("tour.md", "plots.md"):
        draw(Path(__file__).with_name(name))
