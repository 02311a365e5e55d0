"""What was released keeps working: ``released_interface.json`` lists it, and only ever grows."""

import argparse
import dataclasses
import inspect
import json
import pkgutil

import pytest
from oracles import FIXTURES

from pyscf_sos.cli.arguments import build_parser

RELEASED = json.loads((FIXTURES / "released_interface.json").read_text())


def spelled(function):
    """The positional and the keyword-only parameters, each as ``name`` or ``name=default``."""
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    keyword = [str(p) for p in plain if p.kind is p.KEYWORD_ONLY or p.kind is p.VAR_KEYWORD]
    return [str(p) for p in plain if str(p) not in keyword], keyword


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_calls_keep_their_arguments(name):
    old_positional, old_keyword = RELEASED["calls"][name]
    positional, keyword = spelled(pkgutil.resolve_name(name))
    for old, new in zip(old_positional, positional[: len(old_positional)], strict=True):
        assert new == old or new.startswith(old + "=")
    assert set(old_keyword) <= {*positional, *keyword}
    for added in [*positional[len(old_positional) :], *set(keyword) - set(old_keyword)]:
        assert "=" in added or added.startswith("*")


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_classes_keep_their_attributes(name):
    kind = pkgutil.resolve_name(name)
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    present = {*dir(kind), *fields, *getattr(kind, "_keys", ())}
    assert set(RELEASED["attributes"][name]) <= present


@pytest.mark.parametrize("name", RELEASED["errors"])
def test_errors_keep_their_bases(name):
    bases = {base.__name__ for base in pkgutil.resolve_name(name).__mro__}
    assert set(RELEASED["errors"][name]) <= bases


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags(command):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    present = {flag: a.default for a in actions for flag in a.option_strings or [a.dest]}
    assert RELEASED["flags"][command].items() <= present.items()
