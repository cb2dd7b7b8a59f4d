"""What imports what: one way, and from the top only through the public API."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import arivc

PACKAGE = Path(arivc.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
ON_TOP = [name for name in MODULES if name.startswith(("arivc.plot", "arivc._command"))]
NEUTRAL = {"arivc._extras", "arivc._files", "arivc._text"}
TO_THE_PLOTS = {("arivc", "arivc.plot"), ("arivc._results.result", "arivc.plot")}
"""The plots stand on the public API, and `arivc.plot` and `Result.plot` belong to it."""


def tree(module):
    return ast.parse(MODULES[module].read_text("utf-8"))


def imports(module, root=None):
    """The modules of arivc that a module imports, or that a part of it does."""
    package = module if MODULES[module].stem == "__init__" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(root or tree(module)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{source}.{alias.name}" for alias in node.names)
            found |= {name if name in (*MODULES, "arivc._core") else source for name in names}
    return {name for name in found if name.split(".")[0] == "arivc"}


@pytest.mark.parametrize("depth", [2, 3, None], ids=["packages", "subpackages", "modules"])
def test_there_is_no_import_circle(depth):
    graph = graphlib.TopologicalSorter()
    for module in MODULES:
        for other in imports(module):
            user, used = (tuple(name.split(".")[:depth]) for name in (module, other))
            if user != used and (module, other) not in TO_THE_PLOTS:
                graph.add(user, used)
    graph.prepare()


def test_only_the_plots_are_imported_within_a_function():
    functions = [(name, node) for name in MODULES for node in ast.walk(tree(name)) if isinstance(node, ast.FunctionDef)]
    assert {(name, other) for name, function in functions for other in imports(name, function)} <= TO_THE_PLOTS


def test_the_neutral_helpers_know_nothing_of_arivc():
    assert not any(imports(module) for module in NEUTRAL)


@pytest.mark.parametrize("module", ON_TOP)
def test_the_plots_and_the_command_use_only_the_public_api(module):
    assert imports(module) <= {"arivc", *ON_TOP, *NEUTRAL}
    nodes = list(ast.walk(tree(module)))
    names = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    names += [node.name for node in nodes if isinstance(node, ast.alias)]
    assert [name for name in names if name.startswith("_") and not name.endswith("__")] == []


def test_import_needs_numpy_alone_and_a_missing_extra_is_named():
    script = (
        "import sys, arivc; assert not {'scipy', 'matplotlib', 'pandas', 'control'} & set(sys.modules);"
        "sys.modules['control'] = None; arivc.Model([arivc.Gain(1.0)]).to_control()"
    )
    assert (
        'pip install "arivc[export]"'
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )
