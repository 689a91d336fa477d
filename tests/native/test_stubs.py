"""The stubs against the core that was built. pybind11 gives each signature as the first line of a docstring."""

import ast
import enum
import pickle
import re
from pathlib import Path

import pytest
from scipy import sparse

import manyfit as mf
from manyfit import _native
from manyfit._native import _cpu, core

pytestmark = pytest.mark.portable

ROOT = Path(__file__).parents[2]


def stub(name):
    nodes = ast.parse((Path(_native.__file__).parent / f"{name}.pyi").read_text()).body
    named = {node.target.id if isinstance(node, ast.AnnAssign) else getattr(node, "name", "_"): node for node in nodes}
    return {own: node for own, node in named.items() if not own.startswith("_")}


STUB = stub("_core")
FUNCTIONS = [name for name, node in STUB.items() if isinstance(node, ast.FunctionDef)]
ENUMERATIONS = [name for name, node in STUB.items() if isinstance(node, ast.ClassDef)]


def built(name):
    line = getattr(core, name).__doc__.splitlines()[0]
    return ast.parse(f"def {line}: ...").body[0]


def parameters(function):
    """Each one's name, whether it must be named, and its default."""
    arguments = function.args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    every = [(own, False) for own in arguments.args] + [(own, True) for own in arguments.kwonlyargs]
    assert not arguments.posonlyargs
    return [
        (own.arg, named, default and ast.unparse(default))
        for (own, named), default in zip(every, defaults, strict=True)
    ]


def kind_of(annotation):
    """As far as both spell it: a scalar, an enumeration, or anything else."""
    first = re.match(r"[\w.]+", ast.unparse(annotation))[0].rpartition(".")[2]
    first = {"SupportsInt": "int", "SupportsFloat": "float"}.get(first, first)
    return first if first in ("int", "float", "bool", *ENUMERATIONS) else "other"


@pytest.mark.parametrize(("module", "name"), [(core, "_core"), (_cpu, "_cpu")])
def test_the_stub_has_just_what_the_module_has(module, name):
    assert set(stub(name)) == {own for own in vars(module) if not own.startswith("_")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_the_arguments_of_its_stub(name):
    declared, found = STUB[name], built(name)
    assert parameters(declared) == parameters(found)
    kinds = [[kind_of(own.annotation) for own in side.args.args + side.args.kwonlyargs] for side in (declared, found)]
    assert kinds[0] == kinds[1]
    assert (ast.unparse(declared.returns) == "None") == (ast.unparse(found.returns) == "None")


@pytest.mark.parametrize("name", ENUMERATIONS)
def test_an_enumeration_has_the_members_of_its_stub(name):
    kind = getattr(core, name)
    assert issubclass(kind, enum.Enum)
    assert [member.name for member in kind] == [line.targets[0].id for line in STUB[name].body]


def test_every_field_that_the_bindings_read_is_declared():
    from manyfit._native import rows, structures
    from manyfit._problem.labels.keys import Key
    from manyfit._problem.sparse import SparseColumns
    from manyfit._solve.triangles import Triangles

    kinds = [*vars(rows).values(), *vars(structures).values(), Key, Triangles]
    declared = {name for kind in kinds for name in getattr(kind, "_fields", ())}
    declared |= {*vars(SparseColumns(sparse.csr_array((1, 1)))), *dir(mf.ols([1, 2, 4], [1, 3, 2])._estimate)}
    text = "".join(path.read_text() for path in (ROOT / "cpp" / "bindings").iterdir())
    read = set(re.findall(r'field<"(\w+)"', text))
    assert "halflife" in read
    assert read - declared == {"_value_"}  # of an enumeration


def test_the_statuses_are_the_same_on_both_sides():
    assert {flag.name: flag.value for flag in core.Status}.items() <= {f.name: f.value for f in mf.Status}.items()


def test_a_pickled_enumeration_names_no_instruction_set():
    """It may be opened on another processor."""
    pickled = pickle.dumps(core.Method.svd)
    assert mf.info().isa.encode() not in pickled
    assert pickle.loads(pickled) is core.Method.svd
