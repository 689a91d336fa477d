"""Catches text that is about to become a factor, and was probably meant as numbers or dates."""

import re

from manyfit._base.types import Array
from manyfit._problem.formula.levels import Observed

_SAMPLE = 2000
_LONGEST = 40  # characters; the patterns are slow on long text

_DIGIT = re.compile(r"\d")
# Digits with any separators, and perhaps a sign, an exponent, a currency or a percent sign.
_NUMBER = re.compile(r"[-+\u2212(<>$\u20ac\xa3\xa5\s]*[.,]?\d[\d.,'_\s]*([eE][-+]?\d+)?[%$\u20ac\xa3\xa5)\s]*")
_DIGITS = r"[-+\u2212]?\d(?:[\d.,'\s]*\d)?"
_DECIMAL = r"[-+\u2212]?\d[\d.,'\s]*[.,]\d+"
_SIGN = r"[$\xa2-\xa5\u058f\u060b\u09f3\u0e3f\u17db\u20a0-\u20c0\u5143\u5186\uc6d0\ufdfc\uffe0-\uffe6]"
_CODES = "USD EUR GBP JPY CHF CAD AUD NZD CNY RMB HKD SGD INR BRL MXN ZAR SEK NOK DKK PLN CZK HUF RUB TRY KRW ILS AED"
_CURRENCY = rf"(?:[A-Z]{{0,3}}{_SIGN}|{'|'.join(_CODES.split())}|Rs\.?|Rp|[kK]r\.?|z\u0142|K\u010d|Ft|Fr\.)"
_AMOUNT = re.compile(
    rf"""[-(]?(?:{_CURRENCY}\s*{_DIGITS}\s*[kKmM]?
    |{_DIGITS}\s*(?:{_CURRENCY}|-|[.,]-|CR|DR|kg|km|cm|mm|lbs?)
    |[A-Z]{{3}}\s*{_DECIMAL}
    |{_DECIMAL}\s*[^\d\s]{{1,5}})\)?""",
    re.VERBOSE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(?:\d{{4}}[-/]\d\d?[-/]\d\d?
    |\d{{4}}[-/](?:0[1-9]|1[0-2])
    |\d\d?[-/]\d\d?[-/]\d{{2,4}}
    |\d\d?/\d{{4}}
    |(?:\d\d?[-\s.]*)?{_MONTH}[-\s]*(?:\d\d?(?:st|nd|rd|th)?,?\s+)?\d{{2,4}})
    (?:[T\s]\d\d?:\d\d.*)?""",
    re.VERBOSE | re.IGNORECASE,
)


def check_text(observed: Observed, name: str, spelling: str, *, is_column: bool) -> str | None:
    """Plain numbers are an error. For amounts and dates in a column, this returns a warning."""
    rows = observed.codes[:: 1 + len(observed.codes) // _SAMPLE]
    labels = observed.labels.values
    distinct = _texts(labels[:: 1 + len(labels) // _SAMPLE])
    if len(distinct) == len(labels) and not _DIGIT.search("".join(distinct)):
        return None
    samples = [_texts(labels[rows[rows >= 0]]), distinct]
    what, advice = f"column {name!r}" if is_column else name, f"write C({spelling}) to make it a factor"
    for texts in samples:
        if (number := _most_match(_NUMBER, texts)) is not None:
            odd = next((text for text in texts if not re.fullmatch(r"[-+]?[\d.]+", text)), number)
            shown = " and ".join(map(repr, dict.fromkeys([number, odd])))
            raise ValueError(
                f"{what} is text, but its values are mostly numbers, such as {shown}; "
                f"convert it to numbers, or {advice}"
            )
    for texts in samples if is_column else ():
        for pattern, kind in ((_AMOUNT, "amounts"), (_DATE, "dates")):
            if (example := _most_match(pattern, texts)) is not None:
                return (
                    f"{what} is text that looks like {kind}, such as {example!r}, and gets a coefficient for each "
                    f"value; convert it to {'numbers' if kind == 'amounts' else 'dates for days()'}, or {advice} "
                    "without this warning"
                )
    return None


def _texts(labels: Array) -> list[str]:
    return [label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in labels.tolist()]


def _most_match(pattern: re.Pattern[str], texts: list[str]) -> str | None:
    """One of those that match, if they are more than half."""
    matching = {text for text in set(texts) if len(text) < _LONGEST and pattern.fullmatch(text.strip())}
    found = [text for text in texts if text in matching] if matching else []
    return found[0] if 2 * len(found) > len(texts) else None
