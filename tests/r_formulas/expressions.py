"""Random variables of a formula: columns, and code over them that reads the same in R and in manyfit."""

import re

import numpy as np

from r_formulas.frames import LABELLED, NUMBERS, observed

CONTINUOUS = ("real", "positive", "float32")
COMPARISONS = ["<", "<=", ">", ">=", "==", "!="]


def _vector(values):
    return "c(" + ", ".join(f'"{value}"' if isinstance(value, str) else str(value) for value in values) + ")"


class Expressions:
    def __init__(self, rng, frame):
        self.rng = rng
        self.predictors = [column for column in frame if column["role"] == "predictor"]
        self._spelling = {column["name"]: self._spell(column["name"]) for column in frame}

    def _spell(self, name):
        bare = re.fullmatch(r"[^\W\d_][\w.]*", name) and name not in ("in", "m²")
        return name if bare and self.rng.random() < 0.85 else f"`{name}`"

    def name(self, column):
        return self._spelling[column["name"]]

    def column(self, *kinds, infinite=False):
        """An infinity only goes one operation deep: the sign of Inf - Inf, or its logarithm, has no right answer."""
        fitting = [column for column in self.predictors if column["kind"] in kinds]
        return self.rng.choice([column for column in fitting if infinite or "Inf" not in column["values"]] or fitting)

    def any(self, *kinds, infinite=False):
        return self.name(self.column(*kinds, infinite=infinite))

    def one_of(self, *makers):
        return self.rng.choice(makers)()

    def option(self, *texts):
        """One of some further arguments, or none."""
        return self.rng.choice(["", *(f", {text}" for text in texts)])

    def variable(self):
        makers = [self.plain, self.arithmetic, self.call, self.factor, self.basis, self.shifted]
        text = self.rng.choices(makers, [8, 3, 3, 4, 2, 1])[0]()
        # R's model frame cannot hold both the call log(x) and a column of that name.
        return self.variable() if text == "log(x)" and text in self._spelling else text

    def plain(self):
        column = self.rng.choice(self.predictors)
        return f"days({self.name(column)})" if column["kind"] == "date" else self.name(column)

    def number(self, depth):
        """Finite or missing, and of moderate size."""
        if depth == 0:
            return self.any(*NUMBERS)
        pick = self.rng.choice

        def inner():
            return self.number(self.rng.randrange(depth))

        return self.one_of(
            lambda: f"{inner()} {pick('+-*')} {inner()}",
            lambda: f"({inner()} {pick('+-')} {pick([inner(), 1, 2.5])}) * {inner()}",
            lambda: f"{inner()} / {pick([2, 10, self.any(*CONTINUOUS)])}",
            lambda: f"{pick(['', '-'])}{self.any(*NUMBERS)}{pick(['^', ' ^ '])}{pick([2, 2, 3, 0.5])}",
            lambda: f"({inner()})^2",
            lambda: f"{self.any(*CONTINUOUS)}^{pick([-1, 0, '(1/3)'])} + {inner()}",
            lambda: f"{pick([1, 2, 0.5])}^{pick(['', '-'])}{self.any(*CONTINUOUS)} * {inner()}",
            lambda: f"-({inner()})",
            lambda: f"{self.flag()} {pick('+-*')} {pick([inner, self.flag])()}",
            lambda: f"{pick(['-', '1 - ', 'TRUE + '])}{self.flag()}",
            lambda: f"exp({self.flag()})",
            lambda: f"{pick(['log', 'sqrt', 'exp'])}({self.any(*CONTINUOUS)})",
            lambda: f"abs({inner()})",
            lambda: f"{pick(['pmin', 'pmax'])}({inner()}, {pick([inner(), 1])})",
            lambda: f"ifelse({self.condition(depth - 1)}, {inner()}, {pick([inner(), 0])})",
            self.standardized,
        )

    def standardized(self):
        x, skip = self.any(*NUMBERS), self.option("na.rm=TRUE", "na.rm = TRUE")
        centred = f"{x} - mean({x}{skip})"
        return self.rng.choice([centred, f"({centred}) / sd({x}{skip})", f"{x} / sd({x}{skip})", f"({centred})^2"])

    def comparison(self):
        pick = self.rng.choice
        number, label = self.column(*NUMBERS, infinite=True), self.column(*LABELLED)
        ranked, x = self.column("ordered"), self.any(*CONTINUOUS)
        return self.one_of(
            lambda: f"{self.name(number)} {pick(COMPARISONS)} {pick(observed(number))}",
            lambda: f"{self.name(number)} {pick('<>')} {x}",
            lambda: f"{x} > mean({x}, na.rm=TRUE)",
            lambda: f"{pick(['log', 'sqrt'])}({x}) > 0.45",
            lambda: f'{self.name(label)} {pick(["==", "!="])} "{pick(observed(label))}"',
            lambda: f'{self.name(ranked)} {pick(COMPARISONS[:4])} "{pick(ranked["levels"])}"',
            lambda: f"{self.any('boolean')} == {pick(['TRUE', 'FALSE'])}",
        )

    def flag(self):
        """A boolean operand. In manyfit & and | bind tighter than comparisons, and ^ of two is exclusive or."""
        return self.one_of(
            lambda: self.any("boolean"),
            lambda: f"({self.comparison()})",
            lambda: f"({self.comparison()})",
            lambda: f"is.na({self.name(self.rng.choice(self.predictors))})",
        )

    def condition(self, depth):
        if depth == 0:
            return self.one_of(self.comparison, self.flag, lambda: f"!{self.flag()}")

        def operand():
            return self.rng.choice(["", "", "!"]) + self.one_of(
                self.flag, self.flag, lambda: f"({self.condition(depth - 1)})"
            )

        text = operand()
        for _ in range(self.rng.choice([1, 1, 2])):
            text += f" {self.rng.choice('&|')} {operand()}"
        return text

    def arithmetic(self):
        return self.one_of(
            lambda: f"I({self.number(1)})",
            lambda: f"I({self.number(self.rng.choice([2, 3]))})",
            lambda: f"I({self.condition(self.rng.randrange(3))})",
            lambda: "I({} {} {})".format(
                self.any(*NUMBERS, infinite=True), self.rng.choice("+-*/"), self.any(*NUMBERS, "boolean", infinite=True)
            ),
        )

    def call(self):
        pick, x = self.rng.choice, self.any(*NUMBERS, infinite=True)
        return self.one_of(
            lambda: f"log({x}{self.option(2, 10, 'base=3')})",
            lambda: f"{pick(['sqrt', 'abs'])}({x})",
            lambda: f"{pick(['log', 'sqrt', 'abs'])}({self.number(1)})",
            lambda: f"exp({self.any(*CONTINUOUS, 'boolean', infinite=True)})",
            lambda: f"{pick(['pmin', 'pmax'])}({x}, {self.any(*NUMBERS)}{self.option(2)})",
            lambda: f"ifelse({self.condition(pick([0, 1]))}, {pick([x, 1])}, {pick([self.number(1), 0])})",
            lambda: f"ifelse(is.na({x}), 0, {x})",
            lambda: f"is.na({self.name(pick(self.predictors))})",
            lambda: f"as.numeric({pick([self.any('boolean', 'integer', 'ordered'), self.comparison()])})",
        )

    def factor(self):
        pick = self.rng.choice
        column, label = self.column(*LABELLED, "integer"), self.column(*LABELLED)
        levels = self.rng.sample(observed(column), len(observed(column)))
        levels = levels[: max(2, len(levels) - pick([0, 0, 1]))]
        labels = self.option(f"labels={_vector('zyxw'[: len(levels)])}")
        discrete = self.any(*LABELLED, "integer", "coded", "boolean")
        return self.one_of(
            lambda: f"{pick(['factor', 'factor', 'as.factor', 'ordered'])}({discrete})",
            lambda: f"factor({self.comparison()})",
            lambda: f"{pick(['factor', 'ordered'])}({self.name(column)}, levels={_vector(levels)}{labels})",
            self.releveled,
            lambda: f'ifelse({self.comparison()}, "yes", "no")',
            lambda: f"C({discrete}, contr.{pick(['sum', 'helmert', 'poly'])})",
            lambda: f"C(factor({discrete}), contr.{pick(['sum', 'helmert', 'poly'])})",
            lambda: f"C({self.name(label)}, {self.contrasts(len(observed(label)))})",
            lambda: f"cut({self.any(*NUMBERS)}, {pick(['', 'breaks='])}{pick([2, 3, 4])}{self.option('right=FALSE')})",
            self.cut,
        )

    def releveled(self):
        column = self.column("text", "sorted", "unordered")  # R refuses ordered ones
        return f'relevel(factor({self.name(column)}), ref="{self.rng.choice(observed(column))}")'

    def contrasts(self, levels):
        """In Python's brackets. R completes a matrix of too few columns, so these have all."""
        while True:
            rows = [[self.rng.choice([-1, 0, 0.5, 1, 2]) for _ in range(levels - 1)] for _ in range(levels)]
            if np.linalg.matrix_rank([[1, *row] for row in rows]) == levels:
                return str(rows)

    def cut(self):
        """At values that occur, so that the ends of the intervals matter."""
        column = self.column(*NUMBERS)
        values = observed(column)
        inner = sorted(self.rng.sample(values[1:-1], self.rng.choice([1, 2])))
        ends = self.rng.choice([(values[0], values[-1]), (-20, 20), ("-Inf", "Inf")])
        breaks = ", ".join(map(str, [ends[0], *inner, ends[1]]))
        options = self.option("right=FALSE", "right=TRUE") + self.option("include.lowest=TRUE")
        return f"cut({self.name(column)}, {self.rng.choice(['', 'breaks='])}c({breaks}){options})"

    def basis(self):
        pick, column = self.rng.choice, self.column(*CONTINUOUS, infinite=True)
        x, values = self.name(column), observed(column)
        knots = "knots=" + _vector(sorted(self.rng.sample(values[5:-5], pick([1, 2]))))
        wide, narrow = "Boundary.knots=c(-9, 9)", "Boundary.knots=" + _vector([values[2], values[-3]])
        smooth = pick([x, x, f"log({self.any('positive', 'real')})", f"days({self.any('date')})"])
        return self.one_of(
            lambda: f"scale({pick([smooth, self.number(1)])}{self.option('scale=FALSE', 'center=TRUE')})",
            lambda: f"poly({smooth}, {pick(['', 'degree='])}{pick([1, 2, 3])})",
            lambda: f"poly({self.any(*NUMBERS, infinite=True)}, 2{self.option('raw=TRUE')})",
            lambda: f"bs({smooth}, df={pick([3, 4, 5])}{self.option('degree=2')})",
            lambda: f"bs({x}, {pick([knots, 'df=4'])}{self.option(wide)}{self.option('degree=1')})",
            lambda: f"ns({smooth}, {pick(['', 'df='])}{pick([1, 2, 3, 4])})",
            lambda: f"ns({x}, {pick([knots, 'df=3'])}{self.option(wide, narrow)})",
        )

    def shifted(self):
        by = self.option(f"by={self.any(*LABELLED, 'coded', 'integer')}")
        x = self.one_of(lambda: self.any(*NUMBERS), lambda: self.number(1))
        return f"{self.rng.choice(['lag', 'lead', 'diff'])}({x}{self.option(1, 2, 'n=2')}{by})"
