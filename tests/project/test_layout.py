"""What the import contracts cannot say."""

import ast
import re
from pathlib import Path

import pytest
import simpy
from manual import ROOT

import components
import depend as dp
import faultmodels


def test_only_the_model_layer_reaches_inside_a_system():
    private = re.compile(r"(?<!self)\._(net|up|mended|parts)\b(?!\()")
    sources = [
        path
        for path in (ROOT / "depend").rglob("*.py")
        if ROOT / "depend" / "model" not in path.parents
    ]
    assert len(sources) > 100
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == []


def private_names(paths, defined):
    """The names with one leading underscore that the files define, or else read from other objects."""
    found = set()
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))):
        if isinstance(node, ast.Attribute):
            is_own = isinstance(node.value, ast.Name) and node.value.id == "self"
            if defined == (is_own and isinstance(node.ctx, ast.Store)):
                found.add(node.attr)
        elif defined and isinstance(node, ast.ClassDef):
            for item in node.body:
                found |= {item.name} if isinstance(item, ast.FunctionDef) else set()
                targets = getattr(item, "targets", [getattr(item, "target", None)])
                found |= {target.id for target in targets if isinstance(target, ast.Name)}
    return {name for name in found if re.match("_[a-z]", name)}


@pytest.mark.parametrize("package", ["components", "faultmodels", "scenarios"])
def test_a_library_uses_no_private_name_of_depend(package):
    own = list((ROOT / package).glob("*.py"))
    of_simpy = private_names(Path(simpy.__file__).parent.rglob("*.py"), defined=True)
    assert (
        private_names(own, False)
        - private_names(own, True)
        - of_simpy
        - {"_make", "_replace", "_fields"}
        == set()
    )
    text = "".join(path.read_text("utf-8") for path in own)
    assert re.findall(r"\b(?:_?dp|net|unit|run|site|fault)\._[a-z]\w*", text) == []


def test_depend_calls_no_private_hook_of_the_libraries():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "depend").rglob("*.py"))
    hooks = set(re.findall(r'(?:get|has)attr\([^()]*, "(_[a-z]\w*)"', text))
    hooks |= {
        name for base in (dp.Component, dp.Group, dp.FaultModel, dp.Injector) for name in dir(base)
    }
    classes = [
        x
        for package in (components, faultmodels)
        for x in vars(package).values()
        if isinstance(x, type)
    ]
    extending = (x for x in classes if issubclass(x, dp.Part | dp.FaultModel))
    defined = {name for x in extending for name in vars(x) if re.match("_[a-z]", name)}
    assert defined & hooks == set()
