"""From a formula and a frame to a design, its columns and the responses."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from manyfit._base.types import Array, Shape
from manyfit._problem.columns import Columns, Response
from manyfit._problem.formula import chunks, moments
from manyfit._problem.formula.dependence import Inspection
from manyfit._problem.formula.design import FormulaDesign
from manyfit._problem.formula.factor_table import FactorTable, ParsedFactor
from manyfit._problem.formula.factors import Categories, Factor, Groups, Numbers
from manyfit._problem.formula.full_rank import full_rank_products
from manyfit._problem.formula.levels import Levels, present_labels
from manyfit._problem.formula.parsing import Parsed, parse
from manyfit._problem.formula.text_checks import check_text
from manyfit._problem.formula.values import Values
from manyfit._problem.frames import Frame
from manyfit._problem.labels.labels import Labels
from manyfit._problem.missing_rows import MissingRows


class FormulaReading:
    """It is parsed when it is made, then evaluated, and coded once every cause of a missing row is known."""

    def __init__(
        self,
        formula: str,
        data: Frame,
        sides: list[str],
        threads: int,
        *,
        design: FormulaDesign | None = None,
        scope: Mapping[str, Any] | None = None,
        levels: Mapping[str, tuple[Labels, Labels]] | None = None,
        is_chunk: bool = False,
    ) -> None:
        """`sides` are the columns that other arguments name, which a dot leaves out.

        For a chunk of the rows, an earlier chunk's `design` may be given, or the `levels` of some factors.
        """
        self._formula, self._data, self._threads = formula, data, threads
        self._design, self._levels, self._is_chunk = design, levels or {}, is_chunk
        table = FactorTable(data, scope)
        self.parsed = parse(formula, table, sides) if design is None else design.parsed
        known = table.factors if design is None else design.factors
        self.factors = {key: known[key] for key in (*self.parsed.responses, *self.parsed.right_side)}
        self.cautions = table.cautions
        self.variables = self.variables_of(self.factors)
        data.want(self.variables)

    def variables_of(self, keys: Iterable[ParsedFactor]) -> list[str]:
        return [name for key in keys for name in self.factors[key].variables]

    def evaluate(self, groups: Groups, missing: MissingRows) -> Response | None:
        """The responses, if it has any. The gaps of its right side are added to `missing`."""
        self._is_provisional = self._is_chunk and self._design is None and self._learn_provisionally(groups)
        values = self.values = Values(self.factors, self._data, groups, self._threads)
        values.notices.cautions += self.cautions
        response = values.responses(self.parsed.responses) if self.parsed.responses else None
        for key in self.parsed.predictors:
            values.evaluate(key, categorical=None if self._design is None else key in self._design.coded)
        self.offset = values.offset(self.parsed.offsets)
        for key in self.parsed.right_side:
            missing.add(values.found[key].missing)
        if self._is_chunk:
            self.require_row_by_row(unlearnt=False)
        elif (code := self._inspections()) and (keys := groups()) is not None:
            values.notices.cautions += [
                f"{text} reads neighbouring rows, which under by= may be another group's; lag(), lead() and diff() "
                "stay within groups, and so does x.groupby(g).cumsum()"
                for text, inspection in code.items()
                if inspection not in values.of_cubes.values() and inspection.crosses_groups(keys)
            ]
        return response

    @property
    def stack_shape(self) -> Shape:
        """The leading axes of its columns, once it has been evaluated."""
        cubes = [self.values.found[key] for key in self.values.of_cubes if key in self.parsed.predictors]
        return (
            np.broadcast_shapes(*(np.shape(own.values)[:-2] for own in cubes if isinstance(own, Numbers)))
            if cubes
            else ()
        )

    def _learn_provisionally(self, groups: Groups) -> bool:
        """Whether a first chunk had too little in it for some scale(), which then starts from a state that will do."""
        found = False
        for key in self.parsed.predictors:
            if moments.is_call_of_scale(factor := self.factors[key]):
                factor.evaluate(self._data, self._threads, groups)
                found |= moments.make_usable(factor)
        return found

    def _inspections(self) -> dict[str, Inspection]:
        return {key.text: self._inspection(key) for key in self.values.found if key.is_code}

    def _inspection(self, key: ParsedFactor) -> Inspection:
        return self.values.of_cubes.get(key) or Inspection(self.factors[key], self.values.found[key], self._data)

    def require_row_by_row(self, *, unlearnt: bool) -> None:
        for text, inspection in self._inspections().items():
            if not inspection.is_row_by_row(unlearnt=unlearnt):
                raise ValueError(
                    f"{text} depends on the other rows, so it would differ from one chunk or partition to the next; "
                    "compute it as a column first"
                )

    @property
    def categorical(self) -> dict[ParsedFactor, Categories]:
        return {key: value for key, value in self.values.found.items() if isinstance(value, Categories)}

    def check_texts(self) -> None:
        for key, value in self.categorical.items():
            if value.is_bare_text:
                caution = check_text(value.observed, key.text, self.factors[key].spelling, is_column=not key.is_code)
                self.values.notices.cautions += [] if caution is None else [caution]

    def code(self, missing: MissingRows) -> tuple[FormulaDesign, Columns]:
        """Of the whole formula."""
        if self._design is None:
            design, columns = self.code_parts([self.parsed], missing)[0]
        else:
            self.values.notices.warn()
            complete = missing.complete() if self.categorical else None
            design = chunks.for_chunk(self._design, self.values, complete, self._data)
            columns = design.assemble(self.values.found, len(self._data), complete, self.offset)
        if self._is_chunk:
            # A provisional state must be put right even if no other chunk comes, so it counts as two.
            count = 0 if not len(self._data) else 2 if self._is_provisional else 1
            design.progress = chunks.progress_of(design, self.values, count, self._learnt_from_first_chunk())
        return design, columns

    def _learnt_from_first_chunk(self) -> list[str]:
        """The factors whose state this later chunk would have learnt otherwise, and that no moments put right."""
        if self._design is None:
            return []
        found = []
        for key, factor in self.factors.items():
            code = factor.expression
            if code is None or not (any(code.states.values()) or code.tape.entries):
                continue
            if key in self.parsed.predictors and moments.kind_of(factor) is not None:
                continue
            if code.oldest_version > 1 and moments.has_no_scale(factor):
                raise ValueError(
                    f"{key.text} found no centre or spread in the first chunk; start from one in which its values "
                    "vary, or give them as numbers"
                )
            value = self.values.found[key]
            if value.trace is None or self._inspection(key).is_row_by_row(unlearnt=True):
                continue
            if value.trace.needs_all_rows:
                raise ValueError(
                    f"{key.text} learns from all the rows, and so would differ from the fit in memory; give it its "
                    "knots or breaks as numbers, or compute the column beforehand"
                )
            found.append(key.text)
        return found

    def code_parts(self, parts: list[Parsed], missing: MissingRows) -> list[tuple[FormulaDesign, Columns]]:
        """Each part has some of the formula's terms, and is coded as if there were no others."""
        self.check_texts()
        complete = missing.complete() if self.categorical else None
        coded = {key: self._learn_levels(key.text, value, complete) for key, value in self.categorical.items()}
        spanning = frozenset(
            key
            for key, value in self.values.found.items()
            if (value.options.spans_intercept if isinstance(value, Categories) else value.redundant is not None)
        )
        designs = []
        for parsed in parts:
            factors: dict[ParsedFactor, Factor] = {k: self.factors[k] for k in (*parsed.responses, *parsed.right_side)}
            levels = {key: own for key, own in coded.items() if key in factors}
            products = full_rank_products(parsed, spanning)
            designs.append(FormulaDesign(self._formula, parsed, factors, levels, products, self._threads))
        found = [(own, own.assemble(self.values.found, len(self._data), complete, self.offset)) for own in designs]
        self.values.notices.warn()
        return found

    def _learn_levels(self, name: str, value: Categories, complete: "Array | None") -> Levels:
        observed = value.observed
        if name in self._levels:
            return Levels.learn(name, *self._levels[name], value.options)
        present = present_labels(observed, complete)
        if self._is_chunk and present.type.categories is not None:
            return Levels.for_chunk(name, present, value.options)
        return Levels.learn(name, observed.labels, present, value.options)
