"""The warnings that reading a formula draws. They are gathered first, so that partitions can add up their counts."""

from collections import Counter
from dataclasses import dataclass, field

from manyfit._base.status import warn


@dataclass
class Notices:
    cautions: list[str] = field(default_factory=list)
    undefined: Counter[str] = field(default_factory=Counter)  # by factor: rows that its code made missing
    masked: Counter[str] = field(
        default_factory=Counter
    )  # by function, or '' for a method: values that it gave for missing rows

    def add(self, other: "Notices") -> None:
        self.cautions += other.cautions
        self.undefined += other.undefined
        self.masked += other.masked

    def warn(self) -> None:
        for caution in dict.fromkeys(self.cautions):
            warn(caution)
        for text, count in self.undefined.items():
            warn(f"{text} is NaN in {count:,} row(s) whose values are not missing; those rows count as missing")
        for name, count in self.masked.items():
            subject, example = (f"{name}()", f"{name}(x.fillna(0))") if name else ("code", "x.fillna(0)")
            warn(
                f"{subject} gave values for {count:,} row(s) with a missing argument, which stay missing; to use "
                f"them, fill the gaps first, as in {example}"
            )
