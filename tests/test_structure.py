"""The package's shape: no import cycle, and constructors that a type checker reads rightly."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import econest as ee
from econest.base.construction import Model

ROOT = Path(ee.__file__).parent
PUBLIC = [getattr(ee, name) for name in ee.__all__]
MODELS = [v for v in PUBLIC if isinstance(v, type) and issubclass(v, Model)]


def imports(node):
    """Yield the modules that code imports when it runs, inside functions too."""
    if isinstance(node, ast.ImportFrom):
        yield from ((node.module, f"{node.module}.{name.name}") for name in node.names)
    typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if typing_only else ast.iter_child_nodes(node):
        yield from imports(child)


def test_no_module_imports_itself_in_a_cycle():
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {
        name: {
            member if member in paths else module
            for module, member in imports(ast.parse(path.read_text(encoding="utf-8")))
        }
        for name, path in paths.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(paths)


def test_models_are_imported_when_named_and_each_can_be_the_first():
    script = """
import sys
for name in sys.argv[1:]:
    for module in [module for module in sys.modules if module.startswith("econest.models.")]:
        del sys.modules[module]
    for module in ("econest", "econest.models"):
        sys.modules.pop(module, None)
    import econest as ee
    assert not [module for module in sys.modules if module.startswith("econest.models.")]
    assert name in dir(ee) and getattr(ee, name).__name__ == name
assert ee.models.var.VAR is ee.VAR
assert not hasattr(ee, "Probitt") and not hasattr(ee.models, "vars")
"""
    names = [name for name in ee.__all__ if "econest.models" in repr(getattr(ee, name))]
    assert len(names) > 40
    subprocess.run([sys.executable, "-c", script, *names], check=True, cwd=ROOT.parent)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_every_annotated_attribute_is_an_option(model):
    for base in (base for base in model.__mro__ if issubclass(base, Model)):
        fields = {n for n, kind in inspect.get_annotations(base).items() if "ClassVar" not in kind}
        assert fields <= set(model.declared_options), base


@pytest.mark.parametrize(
    "model", [m for m in MODELS if hasattr(m, "from_formula")], ids=lambda m: m.__name__
)
def test_help_on_from_formula_describes_each_argument(model):
    text = inspect.getdoc(model.from_formula)
    assert [
        n for n in inspect.signature(model.from_formula).parameters if f"\n{n} : " not in text
    ] == []


def test_a_new_process_loads_and_saves_a_model_that_it_has_not_named(tmp_path):
    res = ee.Poisson.from_formula("kidslt6 ~ age", ee.datasets.load("mroz")).fit()
    res.save(tmp_path / "fit.econest")
    script = "import sys, econest as ee; ee.load(sys.argv[1]).ape().save(sys.argv[1])"
    command = [sys.executable, "-c", script, tmp_path / "fit.econest"]
    subprocess.run(command, check=True, cwd=ROOT.parent)
    assert ee.load(tmp_path / "fit.econest").params.equals(res.ape().params)
