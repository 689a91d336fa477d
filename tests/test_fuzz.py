"""Seeded random input for each parser: a right answer or a clear refusal, and nothing else.

MANYFIT_FUZZ multiplies the number of cases. Formulas are code, so their vocabulary is harmless.
"""

import copy
import datetime
import dis
import json
import os
import random
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import every_result
import manyfit as mf

pytestmark = [pytest.mark.portable, pytest.mark.filterwarnings("ignore::manyfit.FitWarning")]

N = 48
_rng = np.random.default_rng(5)
DATA = pd.DataFrame({name: _rng.normal(size=N) for name in ("y", "y2", "x", "z", "x z")}).assign(
    g=np.arange(N) % 4,
    h=np.array(list("pqr"))[_rng.integers(0, 3, N)],
    day=pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(np.arange(N) % 2, "D"),
    **{"a|b": np.arange(N) // 8},
)


def cases(count):
    """A generator of its own for each case, so that a failure does not depend on those before."""
    return map(random.Random, range(round(count * float(os.environ.get("MANYFIT_FUZZ", 1)))))


def attempt(case, call, *arguments, **options):
    """The result, or None if manyfit refused in its own words."""
    try:
        return call(*arguments, **options)
    except Exception as error:
        error.add_note(f"case: {case!r}")
        last = error.__traceback__
        while last.tb_next:
            last = last.tb_next
        frame = last.tb_frame
        ours = frame.f_globals["__name__"].startswith("manyfit")
        raised = frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]
        if isinstance(error, ValueError | TypeError) and ours and raised:
            return None
        raise


def mutated(draw, tokens, vocabulary):
    tokens = list(tokens)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(tokens) + 1)
        tokens[at : at + draw.randint(0, 1)] = draw.choices(vocabulary, k=draw.randint(0, 1))
    return tokens


# The tokens of each, and its columns with the intercept first.
EFFECTS = [
    (["1"], ["Intercept"]),
    (["x"], ["Intercept", "x"]),
    (["0", "+", "x"], ["x"]),
    (["x", "-", "1"], ["x"]),
    (["1", "+", "`x z`"], ["Intercept", "x z"]),
    (["0", "+", "x", ":", "z"], ["x:z"]),
    (["I((x > 0) | (z > 0))"], ["Intercept", "I((x > 0) | (z > 0))"]),
]
GROUPINGS = [
    (["g"], ["g"]),
    (["C(g)"], ["g"]),
    (["`a|b`"], ["a|b"]),
    (["g", ":", "h"], ["g:h"]),
    (["g", "/", "h"], ["h:g", "g"]),
]
FIXED = [(["x"], ["Intercept", "x"]), (["0", "+", "z"], ["z"]), (["-", "1", "+", "x"], ["x"]), (["1"], ["Intercept"])]
FORMULA_TOKENS = [
    *"()()||+-*/:~.,01^%[]{}`'\"\\#\n\0",
    "||",
    "x",
    "z",
    "g",
    "h",
    "y",
    "2",
    "1.5",
    "C(",
    "I(",
    "absent",
    "é",
]


def random_formula(draw):
    (effects, names), (grouping, factors), (fixed, terms) = map(draw.choice, (EFFECTS, GROUPINGS, FIXED))
    term = ["(", *effects, draw.choice(["|", "||"]), *grouping, ")"]
    right = [*fixed, "+", *term] if draw.random() < 0.5 else [*term, *["+"] * (fixed[0] != "-"), *fixed]
    return ["y", "~", *right], tuple(terms), dict.fromkeys(factors, tuple(names))


def test_random_terms_are_read_as_written():
    for draw in cases(20):
        tokens, names, effects = random_formula(draw)
        formula = "".join(token + draw.choice(["", " ", "  ", "\n", "\t"]) for token in tokens)
        fit = mf.mixed(formula, DATA)
        assert (fit.names, fit.re_names) == (names, effects), formula
        for matrix in fit.re_cov.values():
            assert "||" not in tokens or not np.triu(matrix, 1).any(), formula


@pytest.mark.parametrize("term", ["(. | g)", "(x + . || g)", "(1 | g:g)", "(1 | g/g)", "(1 | g | h)", "x:(1 | g)"])
def test_random_terms_with_no_one_meaning(term):
    with pytest.raises(ValueError, match="is malformed"):
        mf.mixed(f"y ~ x + {term}", DATA)


def test_damaged_random_terms():
    for draw in cases(250):
        formula = draw.choice(["", " "]).join(mutated(draw, random_formula(draw)[0], FORMULA_TOKENS))
        if (fit := attempt(formula, mf.mixed, formula, DATA)) is not None:
            assert all(part in formula for name in fit.re_cov for part in name.split(":")), formula
            assert np.all(fit.nobs == N), formula


FORMULAS = [
    "y ~ x * h + `x z` - 1",
    "log( abs( y ) ) ~ . - day - y2",
    "cbind( y , y2 ) ~ ( x + z + h ) ^ 2 + offset( z / 2 )",
    "y ~ I( ( x > 0 ) & ( h == 'p' ) ) + ifelse( z < 0 , x , 0 )",
    "y ~ C( g , contr.sum ) / x + relevel( h , 'q' )",
    "y ~ poly( x , 2 ) + ns( z , df = 3 ) + cut( x , 3 )",
    "y ~ bs( x , df = 4 ) + scale( z ) + days( day )",
    "y ~ lag( x , 2 , by = g ) + diff( z ) + factor( g , levels = c( 0 , 1 , 2 , 3 ) )",
]
CODE_TOKENS = [*FORMULA_TOKENS, *"=<>!&", "%in%", "day", "'p'", "NA", "TRUE", "None", "[0]", "log(", "mean(", "pmin("]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_formulas():
    refused = []
    for draw in cases(400):
        formula = " ".join(mutated(draw, draw.choice(FORMULAS).split(), CODE_TOKENS))
        fit = attempt(formula, mf.ols, formula, DATA)
        refused.append(fit is None)
        if fit is not None and fit.rank.min() == len(fit.names):
            present = ~np.isnan(fit.fitted)
            np.testing.assert_allclose(fit.predict(DATA).T[present], fit.fitted[present], 1e-7, 1e-9, err_msg=formula)
    assert 0 < sum(refused) < len(refused)


UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "min": 60 * 10**9}
UNITS |= dict.fromkeys("hH", 3600 * 10**9) | dict.fromkeys("dD", 86400 * 10**9) | dict.fromkeys("wW", 604800 * 10**9)
NUMBERS = ["0", "1", "7", "30", "007", "1.5", "0.000001", "9" * 18]
NOT_DURATIONS = [*"-+,:/My\0", "mo", "1e3", "nan", "inf", "1_0", "..", "\u0663"]
TICKS = np.r_[0, 3 ** np.arange(39)]


def test_durations():
    for draw in cases(300):
        tokens = [draw.choice(kind) for _ in range(draw.randint(1, 3)) for kind in (NUMBERS, list(UNITS))]
        if draw.random() < 0.6:
            tokens = mutated(draw, tokens, [*NUMBERS, *UNITS, *NOT_DURATIONS])
        numbers, units = tokens[::2], tokens[1::2]
        is_valid = len(numbers) == len(units) and set(numbers) <= set(NUMBERS) and set(units) <= set(UNITS)
        length = is_valid and sum(Fraction(number) * UNITS[unit] for number, unit in zip(numbers, units, strict=True))
        text = draw.choice(["", " "] if is_valid else [" "]).join(tokens)
        window = attempt(text, mf.Window, text, on=TICKS.astype("M8[ns]"))
        assert (window is not None) == bool(length), text
        if window is not None:
            fit = mf.ols(np.empty((len(TICKS), 0)), np.ones(len(TICKS)), window=window)
            assert fit.nobs[-1] == np.count_nonzero(TICKS[-1] - TICKS < min(-(-length // 1), 2**62)), text
            assert fit.nobs[20] == sum(TICKS[20].item() - tick < length for tick in TICKS[:21].tolist()), text


def test_spans_of_any_type_and_size():
    spans = [10**400, 2**64, 1e308, 5e-324, Fraction(1, 10**400), -1, np.nan, True, b"1d", [1], pd.NaT, "1 " * 50_000]
    spans += [datetime.timedelta.max, pd.Timedelta.max, pd.Timedelta(1), np.uint64(2**64 - 1), np.float16(3)]
    spans += [np.timedelta64(value, unit) for value in (1, 2**62, "NaT") for unit in ("Y", "W", "ns", "ps")]
    for span in spans:
        for on in (None, TICKS, TICKS / 1, TICKS.astype("M8[ns]"), TICKS.astype("M8[D]")):
            for name in ("size", "halflife"):
                window = attempt(span, mf.Window, on=on, min_obs=1, **{name: span})
                fit = window and attempt(span, mf.ols, np.empty((40, 0)), np.full(40, 3.0), window=window)
                assert fit is None or np.allclose(fit.coef, 3), (name, span)


NAMES = ["a", "a b", "a:b", "ab", "C(g)[T.1]", "I(a, b)", "a - b", "e", "x == 1", "__0__", "é"]
NOT_LINEAR = [
    "#",
    "__1__",
    "__99__",
    "True",
    "None",
    "1j",
    "'a'",
    "absent",
    "**",
    "%",
    "<",
    ";",
    "\\",
    "\0",
    "if",
    "[",
    "`",
]
HYPOTHESIS_TOKENS = [*NAMES, *NOT_LINEAR, *"+-*/()=,", "0", "2", "1e999", "9" * 400 + "."]


def linear_tokens(draw, depth):
    if depth == 0:
        return [draw.choice(NAMES)]
    inner, number = linear_tokens(draw, depth - 1), draw.choice(["2", "0.5", "1e-3", "3.", ".25"])
    other = linear_tokens(draw, draw.randrange(depth))
    forms = [["+", *other], ["-", "(", *other, ")"], ["*", number], ["/", number], ["+", number], ["-", "-", *other]]
    return [*draw.choice([inner, ["(", *inner, ")"], ["-", *inner]]), *draw.choice(forms)]


def evaluated(tokens, coef):
    """Python's own arithmetic on each row, left side less right."""
    code = " ".join(f"({float(coef[NAMES.index(token)])!r})" if token in NAMES else token for token in tokens)
    return [eval("(" + row.replace("=", ") - (") + ")", {}) for row in code.replace("= =", "=").split(",")]


def test_hypotheses(rng):
    fit = mf.ols(pd.DataFrame(rng.normal(size=(N, len(NAMES))), columns=NAMES), rng.normal(size=N), intercept=False)
    for draw in cases(300):
        tokens = linear_tokens(draw, draw.randint(0, 3))
        tokens += draw.choice([[], ["=", "1"], [",", *linear_tokens(draw, 1)]])
        if is_damaged := draw.random() < 0.7:
            tokens = mutated(draw, tokens, HYPOTHESIS_TOKENS)
        # Two spaces, so that no tokens join into another name.
        text = "  ".join(f"`{token}`" if token in NAMES and draw.random() < 0.3 else token for token in tokens)
        contrast, test, constrained = (attempt(text, call, text) for call in (fit.contrast, fit.f_test, fit.constrain))
        if contrast is None:
            assert is_damaged, text
            assert test is None, text
            assert constrained is None, text
            continue
        assert not set(tokens) & set(NOT_LINEAR), text
        with np.errstate(all="ignore"):
            gaps = np.where(contrast.se > 0, contrast.t * contrast.se, evaluated(tokens, fit.coef))
        np.testing.assert_allclose(gaps, evaluated(tokens, fit.coef), atol=1e-9, err_msg=text)
        if constrained is not None:
            np.testing.assert_allclose(evaluated(tokens, constrained.coef), 0, atol=1e-7, err_msg=text)


def test_long_and_deep_hypotheses():
    fit = mf.ols("y ~ x", DATA)
    assert fit.contrast(" + ".join(["x"] * 5000)).estimate == pytest.approx(5000 * fit.coef[1])
    assert fit.contrast("-" * 10_000 + "x").estimate == fit.coef[1]
    for text in ("(" * 10_000 + "x" + ")" * 10_000, "x = 1,5", "x # - Intercept", "", "x,"):
        with pytest.raises(ValueError, match="could not read"):
            fit.contrast(text)


def test_ambiguous_names_in_hypotheses():
    fit = mf.ols(DATA[["x", "z", "g"]].set_axis(["0", "1", "Intercept"], axis=1), DATA["y"])
    assert fit.contrast("`1` - 2 * `0` = 0.0").estimate == pytest.approx(fit.coef[2] - 2 * fit.coef[1])
    with pytest.raises(ValueError, match="both a number and one of"):
        fit.f_test("1 = 0")
    with pytest.raises(ValueError, match="names several coefficients"):
        fit.f_test("Intercept = 2")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """For each kind of result, its file and rows to predict at."""
    X, folder = DATA[["x", "z"]].to_numpy(), tmp_path_factory.mktemp("saved")
    with warnings.catch_warnings(action="ignore", category=mf.FitWarning):
        results = [
            mf.ols("y ~ x * h", DATA, by="day", cov="HC1"),
            mf.ols("y + y2 ~ center(x) + C(g, Sum) + polynomial(z, 2)", DATA),
            mf.ols("y ~ x + z", DATA, by=["g", "h"])[1:3].constrain("x = z"),
            mf.Accumulator().add("y ~ x + h", DATA, by="g").remove("y ~ x + h", DATA[:4], by="g"),
            mf.ols(X, DATA["y"], by=DATA["g"], window=mf.Window(halflife=5)),
            mf.ols(X, DATA[["y", "y2"]], method="svd", cov=mf.KnownSigma(1)),
            mf.select(X, DATA["y"]).fit,
            mf.Accumulator().add(X, DATA["y"]),
        ]
    for i, result in enumerate(results):
        result.save(folder / str(i))
    return [(folder / str(i), DATA[:3] if i < 4 else X[:3]) for i in range(len(results))]


def answers(case, path, new):
    """What a user would ask of a file; None for each refusal, and for the file's."""
    fit = attempt(case, mf.load, path, trust=True)
    if isinstance(fit, mf.Accumulator):
        repr(fit)
        fit = attempt(case, fit.merge, fit) and attempt(case, fit.fit)
    if fit is None:
        return None
    calls = [fit.summary, fit.tidy, fit.glance, fit.vcov, fit.anova, lambda: fit.predict(new)]
    found = [attempt(case, call) for call in calls]
    assert fit.coef.shape == (*fit.shape, len(fit.names)), case
    return found


def test_damaged_bytes(saved, tmp_path):
    expected = {path: answers(path, path, new) for path, new in saved}
    for draw in cases(100):
        path, new = draw.choice(saved)
        content = bytearray(path.read_bytes())
        # The directory at the end is the part that no checksum covers.
        at = draw.randrange(len(content)) if draw.random() < 0.5 else len(content) - draw.randint(1, 600)
        width = draw.choice([1, 1, 1, 4, 8])
        content[at : at + draw.choice([width, width, width, 0, len(content)])] = draw.randbytes(width)
        (tmp_path / "damaged").write_bytes(content)
        if (found := answers((path.name, at), tmp_path / "damaged", new)) is not None:
            assert found[0] == expected[path][0]
            np.testing.assert_array_equal(found[-1], expected[path][-1])


VALUES = [None, True, False, 0, 1, -1, 2, 3, 10**9, 10**30, 0.5, "", "x", [], [[]], [1], ["x"], [10**9], [-1, -1], {}]
VALUES += [{"dict": []}, {"float": "nan"}, {"array": 0}, {"array": 1}, {"scalar": 0}, {"objects": [1, "a"]}]


def places(node):
    for key, item in enumerate(node) if isinstance(node, list) else node.items() if isinstance(node, dict) else ():
        yield node, key
        yield from places(item)


def edit_header(draw, entries):
    header = json.loads(entries["header"].tobytes())
    (node, key), (other, at) = draw.choices(list(places(header)), k=2)
    before, action = json.dumps(node)[:200], draw.random()
    if action < 0.15:
        del node[key]
    elif action < 0.25 and isinstance(node, list):
        node.insert(key, node[key])
    else:
        node[key] = copy.deepcopy(other[at] if action < 0.4 else draw.choice(VALUES))
    entries["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    return before, json.dumps(node)[:200]


def edit_array(draw, entries):
    name = draw.choice(sorted(set(entries) - {"header"}))
    array = np.atleast_1d(entries[name])
    choices = [array[:-1], array[:0], array[None], array[..., :-1], array.T, array.ravel(), np.concatenate([array] * 2)]
    choices += [np.zeros(array.shape, dtype) for dtype in ("?", "i1", "u8", ">f8", "f2", "c16", "U1", "M8[D]", "i4,i4")]
    if array.dtype.kind in "iuf" and array.size:
        for value in (0, -1, 2**15, 2**62, *((np.nan, np.inf, 1e308, 5e-324) if array.dtype.kind == "f" else ())):
            choices.append(entries[name].copy())
            choices[-1].flat[draw.randrange(array.size)] = np.array(value).astype(array.dtype)
    entries[name] = draw.choice(choices)
    return name, array.shape, array.dtype, entries[name]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, about numbers that no fit would give
@pytest.mark.parametrize(("edit", "count"), [(edit_header, 150), (edit_array, 40)])
def test_edited_files(saved, tmp_path, edit, count):
    """Checksums are right here, so only the loader's own checks stand before the core."""
    contents, refused = {}, []
    for path, _ in saved:
        with np.load(path) as file:
            contents[path] = dict(file)
    for draw in cases(count):
        path, new = draw.choice(saved)
        entries = dict(contents[path])
        case = path.name, edit(draw, entries)
        np.savez(tmp_path / "edited.npz", **entries)
        refused.append(answers(case, tmp_path / "edited.npz", new) is None)
    assert 0 < sum(refused) < len(refused)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("edit", "count"), [(edit_header, 300), (edit_array, 100)])
def test_edited_files_of_the_other_kinds(tmp_path, edit, count):
    contents, refused = {}, []
    for path in sorted((Path(__file__).parent / "output" / "format2").iterdir()):
        with np.load(path) as file:
            contents[path.name] = dict(file)
    for draw in cases(count):
        name = draw.choice(list(contents))
        entries = dict(contents[name])
        case = name, edit(draw, entries)
        np.savez(tmp_path / "edited.npz", **entries)
        result = attempt(case, mf.load, tmp_path / "edited.npz", trust=True)
        refused.append(result is None)
        if result is not None:
            for member in ("summary", "tidy", "glance", "table"):
                attempt(case, getattr(result, member))
            attempt(case, every_result.values, result)
            if result.shape and len(result):
                attempt(case, result[-1].summary)
            if hasattr(result, "predict"):
                attempt(case, result.predict, every_result.DATA[:3])
    assert 0 < sum(refused) < len(refused)
