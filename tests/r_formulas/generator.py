"""Random cases. Each has a `formula`, the place of its `frame`, the name of its `weights` or None, and the `columns`
of the frame that it is given, or None for all.
"""

import random

from r_formulas.expressions import CONTINUOUS, Expressions
from r_formulas.frames import random_frame

CASES_PER_FRAME = 10

# %in%, and a - 1 in parentheses, follow Formulaic rather than R, and so do not occur.
SHAPES = [
    *["{0}", "{0} + {1}", "{0} + {1} + {2}"] * 4,
    *["{0} * {1}", "{0}:{1}", "{0} / {1}"] * 2,
    "{0}*{1} + {2}",
    "{0} + {0}:{1}",
    "{0}:{1} + {1}",
    "{0}:{1} + {2}",
    "{0}:{1} + {0}:{2}",
    "{0}:{1}:{2}",
    "{0} * {1} - {0}",
    "{0} * {1} - {1}:{0}",
    "{0} + {1} + {2} - {1}",
    "{0} + {1} - {2}",
    "({0} + {1}) * {2}",
    "({0} + {1}):{2}",
    "({0} + {1}) / {2}",
    "{0} / ({1} + {2})",
    "({0} + {1})^2",
    "({0} + {1} + {2})^2 - {0}:{2}",
]
DOTS = [".", ".", ". - {column}", ". - {column}", ". + {0}", "{0} + .", ".^2", ". - {column} + {0}"]
INTERCEPTS = [*["{}"] * 10, "0 + {}", "0 + {}", "{} - 1", "{} + 0", "-1 + {}", "1 + {}"]
RESPONSES = [
    *["{y}"] * 12,
    *["cbind({y}, {positive})", "cbind({y}, log({positive}))", "{y} + {positive}"],
    *["log({positive})", "sqrt({y})", "I({y} + {positive})", "I({y} > 0)", "scale({y})"],
    *["{y} - {positive}", "{y} / {positive}", "100 * {y}", "{y}^2", "1 / {positive}", "log({positive}) - {y}"],
]


def generate(count, seed):
    rng = random.Random(seed)
    frames, cases = [], []
    for number in range(count):
        if number % CASES_PER_FRAME == 0:
            frames.append(random_frame(rng))
        cases.append({"frame": len(frames) - 1} | _case(rng, frames[-1]))
    return frames, cases


def _case(rng, frame):
    code = Expressions(rng, frame)
    roles = {(column["role"], column["kind"]): column for column in frame}
    y, positive = roles["response", "real"], roles["response", "positive"]
    weights = roles["weights", "positive"]["name"] if rng.random() < 0.25 else None
    left = rng.choice(RESPONSES).format(y=code.name(y), positive=code.name(positive))
    variables = [code.variable() for _ in range(3)]
    columns = None
    if rng.random() < 0.1:
        few = rng.sample([column for column in code.predictors if column["kind"] != "date"], 3)
        # A fourth column, which the dot takes too, gives the code something to work on.
        x = code.name(extra := code.column(*CONTINUOUS))
        added = rng.choice([f"I({x}^2)", f"abs({x})", f"{x}:{code.name(few[1])}"])
        right = rng.choice(DOTS).format(added, column=code.name(few[0]))
        columns = [column["name"] for column in [y, positive, extra, *few]] + [weights] * bool(weights)
    else:
        right = rng.choice(SHAPES).format(*variables)
        for _ in range(rng.choices([0, 1, 2], [20, 2, 0.5])[0]):
            right += f" + offset({code.number(rng.choice([0, 0, 1]))})"
    return {"formula": f"{left} ~ {rng.choice(INTERCEPTS).format(right)}", "weights": weights, "columns": columns}
