import shutil
import subprocess
import sys
from pathlib import Path

import subgroupreg as sgr


def python(code, folder):
    return subprocess.run([sys.executable, *code], cwd=folder, capture_output=True, text=True)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(sgr.__file__).parent, tmp_path / "subgroupreg", ignore=ignored)
    assert "make build" in python(["-S", "-c", "import subgroupreg"], tmp_path).stderr


def test_import_leaves_the_extras_alone(tmp_path):
    code = "import sys, subgroupreg; print({'matplotlib', 'distributed'} & set(sys.modules))"
    assert python(["-c", code], tmp_path).stdout.strip() == "set()"
