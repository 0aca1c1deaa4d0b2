"""The built wheel is complete, and works away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = {"bench": "nsobench", "problems": "nsobench/problems", "solvers": "nsobench/solvers"}

OWN_PROBLEMS = """
from nsobench import problems
problems.register(problems.Problem.from_formula("mine", problems.sum_abs, [1.0, 2.0], 0))
"""
OWN_SOLVERS = """
from nsobench import solvers

@solvers.register("where")
def where(oracle, x0):
    return "stalled", "installed" if "unpacked" in solvers.__file__ else "checkout"
"""


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_holds_every_file_and_runs_beside_modules_of_the_same_names(tmp_path):
    pytest.importorskip("setuptools", "77")
    tree, unpacked, work = tmp_path / "tree", tmp_path / "unpacked", tmp_path / "work"
    expected = set()
    for folder, package in PACKAGES.items():
        shutil.copytree(ROOT / folder, tree / folder, ignore=shutil.ignore_patterns("__pycache__"))
        files = [path for path in (tree / folder).rglob("*") if path.is_file()]
        expected |= {f"{package}/{path.relative_to(tree / folder).as_posix()}" for path in files}
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, tree)
    python("-c", "from setuptools import build_meta; build_meta.build_wheel('dist')", cwd=tree)
    with zipfile.ZipFile(next(tree.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
        wheel.extractall(unpacked)

    work.mkdir()
    (work / "problems.py").write_text(OWN_PROBLEMS)
    (work / "solvers.py").write_text(OWN_SOLVERS)
    # -S leaves out the hooks of an editable install, which would fill any gap from the checkout.
    path = os.pathsep.join([str(unpacked), *map(sysconfig.get_path, ("purelib", "platlib"))])
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": path}}
    run = "run --problems mine,l1-stackloss --solvers where,proximal-bundle --jobs 1"
    plugins = "--plugin problems.py --plugin solvers.py"
    assert "2/2" in python("-S", "-m", "nsobench", *run.split(), *plugins.split(), **options)
    python("-S", "-m", "nsobench", "report", "results/latest", "--out", "report", **options)
    assert "l1-stackloss" in (work / "report" / "index.html").read_text(encoding="utf-8")
    messages = pd.read_parquet(work / "results/latest/runs.parquet").groupby("solver")["message"]
    assert set(messages.get_group("where")) == {"installed"}
