"""Rules for the source that the import contracts cannot state."""

import ast
import collections
import inspect
import pkgutil
import re
from pathlib import Path

import bikejax

PACKAGE = Path(bikejax.__file__).parent
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
A_DAY = re.compile(r"DAY_MINUTES|DAY_SECONDS|1440|86400|24 \* 60")


def goes_round_the_clock(node):
    if not isinstance(node, ast.BinOp | ast.AugAssign) or not isinstance(node.op, ast.Mod | ast.Add | ast.Sub):
        return False
    operands = [node.value] if isinstance(node, ast.AugAssign) else [node.right]
    if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Mod):
        operands.append(node.left)
    return any(A_DAY.fullmatch(ast.unparse(operand)) for operand in operands)


def test_only_the_time_package_adds_or_wraps_a_day():
    wrapping = {path.parts[0] for path, tree in SOURCES.items() if any(map(goes_round_the_clock, ast.walk(tree)))}
    assert wrapping == {"time"}


def test_jobs_and_reports_call_no_solver():
    numerical = tuple(f"bikejax.{name}" for name in ("station", "decisions", "ebikes", "networks", "trucks"))
    functions = {name: value for name in bikejax.__all__ if inspect.isfunction(value := getattr(bikejax, name))}
    solvers = {name for name, function in functions.items() if function.__module__.startswith(numerical)}
    solvers |= {"solve", "plan_routes", "plan_routes_by_type", "ValueTable"}

    def layers_that_import_one():
        for path, tree in SOURCES.items():
            for node in ast.walk(tree):
                if isinstance(node, ast.ImportFrom) and solvers & {alias.name for alias in node.names}:
                    yield path.parts[0]

    layers = set(layers_that_import_one())
    assert "city" in layers
    assert layers & {"cli", "jobs", "report"} == set()


def test_no_two_classes_have_one_name():
    classes = [node for tree in SOURCES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    counts = collections.Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_package_hides_a_public_name():
    assert {module.name for module in pkgutil.iter_modules([PACKAGE])} & set(bikejax.__all__) == set()
