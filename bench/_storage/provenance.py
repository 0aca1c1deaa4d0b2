"""What computed a run: versions, commit, CPU and BLAS, and nothing that identifies a person."""

import json
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

NUMERICAL = ("numpy", "scipy", "casadi", "cvxopt")  # the libraries that results depend on


@cache
def environment() -> str:
    """This process's environment, as JSON."""
    blas = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    facts = {
        "versions": versions("nsobench", *NUMERICAL, "pandas", "pyarrow"),
        "commit": commit(Path(__file__).resolve().parents[1]),
        "cpu": _cpu(),
        "blas": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return json.dumps(facts)


def versions(*packages: str) -> dict[str, str]:
    found = dict.fromkeys(packages, "unknown")
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found | {"python": platform.python_version()}


def commit(package: Path) -> str:
    """nsobench's own commit, ending in "-dirty" if its code has been edited since."""
    root = package.parent
    # An installed copy may well lie inside a user's repository, whose commit says nothing of ours.
    if package.name == "bench" and (root / ".git").exists():
        git = ["git", "--no-optional-locks", "-C", str(root)]
        edited = _output(*git, "status", "--porcelain", "--", "bench", "problems", "solvers")
        if head := _output(*git, "rev-parse", "HEAD"):
            return f"{head}-dirty" if edited else head
    for record in root.glob("nsobench-*.dist-info/direct_url.json"):
        with suppress(OSError, ValueError, KeyError):
            return str(json.loads(record.read_bytes())["vcs_info"]["commit_id"])
    return "unknown"


def _cpu() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    if platform.system() == "Darwin":
        return _output("sysctl", "-n", "machdep.cpu.brand_string") or platform.machine()
    return platform.processor() or platform.machine()


def _output(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=10)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.decode(errors="replace").strip()
