"""What a program can depend on: names, members, arguments, flags, claim ids and JSON keys."""

import importlib
import inspect
import json

import sympy
from typer.main import get_command
from typer.testing import CliRunner

from qbdlab.checks import paper_claims
from qbdlab.cli.app import app

MODEL = "c=1 s=2 S=4 mu=7 delta=0.8 eta=2.6"
JSON_COMMANDS = [
    f"solve {MODEL} lam=1 K=1 --certify --tail 3 --quantile 0.5 --heavy-traffic",
    f"cycles {MODEL} lam=1 --at 1",
    f"sweep {MODEL} lam=1,2",
    "optimize c=1 S=3..5 lam=1 mu=7 delta=0.8 eta=2.6 K=5 h_inv=1",
    f"simulate {MODEL} lam=1 --events 10000",
    "show A0 pi drift critical_lam c=1 s=2 S=3 --state 1,2,1",
    "verify --claim eq14 --claim table2",
    "verify --list",
]


def _arguments(function):
    """Each argument with its position, if it can be given by one, and whether it is needed."""
    found = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        by_position = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        needed = each.default is each.empty and not variadic
        found[each.name] = [position if by_position else None, needed]
    return found


def signatures():
    """The arguments of each public function, constructor and method; None for an attribute."""
    results = {"Audit", "CycleTime", "Optimum", "Result", "Simulation", "Solution", "Sweep"}
    found = {}
    for layer in ("symbolic", "numeric", "checks"):
        package = importlib.import_module(f"qbdlab.{layer}")
        for name in package.__all__:
            thing = getattr(package, name)
            source = thing.__init__ if inspect.isclass(thing) else thing
            called = inspect.isfunction(source) and name not in results
            found[f"{layer}.{name}"] = _arguments(source) if called else None
            if not inspect.isclass(thing):
                continue
            inherited = {k for base in (sympy.Matrix, list, str, Exception) for k in dir(base)}
            for member in dir(thing):
                if not member.startswith("_") and member not in inherited:
                    value = getattr(thing, member)
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{layer}.{name}.{member}"] = _arguments(value) if is_method else None
    return found


def flags():
    commands = get_command(app).commands.items()
    return sorted(
        f"{name} {flag}"
        for name, command in commands
        for option in command.params
        for flag in option.opts
        if flag.startswith("-")
    )


def claim_ids():
    return [claim.id for claim in paper_claims()]


def _paths(content, prefix):
    if isinstance(content, list):
        return {path for each in content for path in _paths(each, prefix)}
    if not isinstance(content, dict):
        return set()
    paths = {f"{prefix}{key}" for key in content}
    return paths.union(*(_paths(each, f"{prefix}{key}/") for key, each in content.items()))


def json_keys(command):
    printed = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False).stdout
    return sorted(_paths(json.loads(printed), ""))
