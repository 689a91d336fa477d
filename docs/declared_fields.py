"""Lets the reference show the declared fields of a result as attributes, with their docstrings."""

from importlib import import_module
from typing import Any

import griffe


class DeclaredFields(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if not cls.path.startswith(("manyfit._results.", "manyfit._estimators.info.")):
            return
        declared = getattr(getattr(import_module(cls.module.path), cls.name), "_declared", {})
        for name in declared.keys() & cls.members.keys():
            text = declared[name].__doc__
            docstring = griffe.Docstring(text, parser="numpy") if text else None
            cls.set_member(name, griffe.Attribute(name, lineno=cls.members[name].lineno, docstring=docstring))
