import ast
import inspect
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import fields
from pathlib import Path

import joblib
import patsy

import subgroupreg as sgr
from subgroupreg.analysis.options import TrialOptions
from subgroupreg.analysis.plan import AnalysisPlan


def python(code, folder):
    return subprocess.run([sys.executable, *code], cwd=folder, capture_output=True, text=True)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(sgr.__file__).parent, tmp_path / "subgroupreg", ignore=ignored)
    assert "make build" in python(["-S", "-c", "import subgroupreg"], tmp_path).stderr


def test_import_leaves_the_extras_alone(tmp_path):
    code = "import sys, subgroupreg; print({'matplotlib', 'distributed'} & set(sys.modules))"
    assert python(["-c", code], tmp_path).stdout.strip() == "set()"


def test_no_module_reads_the_private_attributes_of_another():
    for path in Path(sgr.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        foreign = [
            ast.unparse(node)
            for node in attributes
            if re.match("_[a-z]", node.attr)
            and node.attr not in own
            and ast.unparse(node.value) not in ("self", "cls", "super()", "sys")
        ]
        assert foreign == [], path


def test_no_class_name_stands_twice():
    texts = (path.read_text(encoding="utf-8") for path in Path(sgr.__file__).parent.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_table_has_the_options_of_an_analysis():
    table, analysis = (inspect.signature(f).parameters for f in (sgr.subgroup_table, sgr.analyze))
    assert set(table) - set(analysis) == {"measure", "method", "margin", "shrinkage"}
    assert set(analysis) - set(table) == {"risk"}
    assert all(table[name] == analysis[name] for name in set(table) & set(analysis))
    for field in (*fields(TrialOptions), *fields(AnalysisPlan)):
        # The column of times is set by visit=.
        assert field.name == "time" or table[field.name].default == field.default


def test_the_undocumented_names_that_we_use_still_mean_the_same():
    assert hasattr(patsy.center, "__patsy_stateful_transform__")
    box = patsy.builtins.C([1, 2], patsy.Sum, levels=[2, 1])
    assert (box.data, box.contrast, box.levels) == ([1, 2], patsy.Sum, [2, 1])
    power = patsy.parse_formula.parse_formula("(a + b)**2").args[0]
    assert (power.type, power.args[1].token.extra) == ("**", "2")
    assert len(patsy.desc.Evaluator().eval(power).terms) == 3
    with joblib.parallel_config(n_jobs=3):
        assert joblib.parallel.get_active_backend()[1] == 3
