"""Turns the tokens of code into Python: it translates R's spellings, and replaces names that Python cannot read."""

import ast
import keyword
from collections.abc import Callable

from manyfit._problem.formula.tokens import Token, Tokens
from manyfit._problem.frames import Frame

# `a ^ b` is handed to Python as `a ** _CARET ** b`, which gives it the precedence of a power and keeps it known.
_CARET = "__caret__"
_R_FUNCTIONS = ("as.factor", "as.ordered", "as.numeric", "as.integer", "as.character", "is.na")
_INSTEAD = {
    "&&": "write & for 'and', with each comparison in parentheses",
    "||": "write | for 'or', with each comparison in parentheses",
    "%in%": "write x.isin([1, 2]) for R's x %in% c(1, 2)",
    "%%": "write % for R's %%",
    "%/%": "write // for R's %/%",
    "$": "a column goes by its own name, without its frame's and a $",
}
_CONSTANTS = ("True", "False", "None")
_PREFIX_KEYWORDS = ("not", "lambda")


class Spelling:
    """`tree` has a placeholder for each column whose name is not plain."""

    def __init__(self, tokens: Tokens, text: str, columns: Frame, *, caret_is_power: bool) -> None:
        self._columns, self._caret_is_power = columns, caret_is_power
        self.placeholders: dict[str, Token] = {}
        self.is_from_r = False  # whether anything in it is not Python
        self.has_caret = False
        self.hidden: list[str] = []  # columns called True or False, where those words were read as Python's
        self._truths_are_columns = not _names_column(tokens, columns)  # or else the code would use none
        python = self._python(tokens)
        try:
            self.tree: ast.expr = ast.parse(f"({python})", mode="eval").body
        except (SyntaxError, ValueError, MemoryError) as error:  # the last, if it is too deep for the parser
            advice = "; write c(1, 2, 3) for R's 1:3" if _has_range(tokens) else ""
            raise SyntaxError(f"{text} is not a valid expression{advice}") from error
        if self.has_caret and caret_is_power:
            self.tree = _Carets().visit(self.tree)

    def _python(self, tokens: Tokens) -> str:
        pieces: list[str] = []
        negations = 0  # R's ! binds more loosely than a comparison, so it stays open until an &, an | or a comma
        after_operand = False
        for at, token in enumerate(tokens):
            if token.kind in ("&", "|", ","):
                pieces.append(")" * negations)
                negations = 0
            negations += token.kind == "!"
            piece = self._word(tokens, at, after_operand) if token.kind in ("word", "quoted") else self._other(token)
            pieces.append(piece)
            after_operand = token.is_operand and (piece in _CONSTANTS or not keyword.iskeyword(piece))
        return " ".join(pieces) + ")" * negations

    def _other(self, token: Token) -> str:
        if token.is_bracket:
            return token.kind + self._python(token.inner) + {"(": ")", "[": "]", "{": "}"}[token.kind]
        if token.kind in _INSTEAD:
            raise SyntaxError(_INSTEAD[token.kind])
        if token.kind == "!":
            self.is_from_r = True
            return "~("
        if token.kind == "^":
            self.has_caret = True
            return f"** {_CARET} **" if self._caret_is_power else "^"
        return token.text

    def _word(self, tokens: Tokens, at: int, after_operand: bool) -> str:
        token = tokens[at]
        word, following = token.text, tokens[at + 1].kind if at + 1 < len(tokens) else None
        if token.kind == "quoted":
            return self._placeholder(token)
        if after_operand:  # an attribute, or a keyword such as `if`
            return word
        if following == "=":  # the name of an argument, such as na.rm
            self.is_from_r |= "." in word
            return word.replace(".", "_")
        if following == "(" and word in _R_FUNCTIONS:
            self.is_from_r = True
            return word.replace(".", "_")
        is_option = at > 0 and tokens[at - 1].kind == "=" and following in (",", None) and tokens[at - 2].text != "by"
        if word in _CONSTANTS and (is_option or (word != "None" and not self._truths_are_columns)):
            self.hidden += [word] if word in self._columns and not is_option else []
            return word
        if _is_keyword_here(tokens, at):
            return word
        parts = word.split(".")
        for count in range(len(parts) - (following == "("), 0, -1):  # the longest first; what is called is no column
            name = ".".join(parts[:count])
            if name in self._columns and not (name.isascii() and name.isidentifier() and not keyword.iskeyword(name)):
                self.is_from_r |= not name.isidentifier() or keyword.iskeyword(name)
                return ".".join([self._placeholder(token._replace(text=name)), *parts[count:]])
        if word[:-1].isdecimal() and word[-1] == "L":  # R's integers
            self.is_from_r = True
            return word[:-1]
        return word

    def _placeholder(self, token: Token) -> str:
        name = f"__name{len(self.placeholders)}"
        self.placeholders[name] = token
        return name


def _is_keyword_here(tokens: Tokens, at: int) -> bool:
    """For a word where an operand is due, so that most keywords can only be names."""
    word, rest = tokens[at].text, tokens[at + 1 :]
    if word == "in":
        return at > 0 and tokens[at - 1].text == "not"
    if word == "lambda":
        after = next((token.kind for token in rest if token.kind not in ("word", ",")), None)
        return after == ":" or (after == "=" and rest[0].kind == "word")
    return word in _PREFIX_KEYWORDS and bool(rest) and rest[0].is_operand


def _names_column(tokens: Tokens, columns: Frame) -> bool:
    """Any but True and False."""
    return any(
        token.kind == "quoted"
        or (token.kind == "word" and token.text not in ("True", "False") and token.text.split(".")[0] in columns)
        or _names_column(token.inner, columns)
        for token in tokens
    )


def _has_range(tokens: Tokens) -> bool:
    kinds = [token.kind for token in tokens]
    here = any(kinds[at : at + 3] == ["number", ":", "number"] for at in range(len(kinds)))
    return here or any(_has_range(token.inner) for token in tokens)


class _Carets(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        match node:
            case ast.BinOp(op=ast.Pow(), right=ast.BinOp(left=ast.Name(id=name), right=exponent)) if name == _CARET:
                is_number = isinstance(exponent, ast.Constant) and not isinstance(exponent.value, bool)
                node = ast.BinOp(node.left, ast.Pow() if is_number else ast.BitXor(), exponent)
        return self.generic_visit(node)


def carets_may_be_logical(tree: ast.expr, may_be_logical: Callable[[str], bool]) -> bool:
    """Whether each ``^`` could be an exclusive or, as Python reads them. The function answers for a name."""

    def could_be(node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)):
                return may_be_logical(name)
            case ast.Constant(value=value):
                return isinstance(value, bool)
            case ast.BinOp(op=ast.BitXor(), left=ast.Call(), right=ast.Call()):
                return False  # powers would group from the right, and for exclusive or it makes no difference
            case ast.BinOp(op=operator):
                return isinstance(operator, ast.BitAnd | ast.BitOr | ast.BitXor)
            case ast.UnaryOp(op=unary):
                return isinstance(unary, ast.Invert)
        return True

    carets = (node for node in ast.walk(tree) if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor))
    return all(could_be(node.left) and could_be(node.right) for node in carets)
