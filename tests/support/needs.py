"""What a test needs beyond Python. Without it the test is skipped, which in CI is a failure.

Call these inside a test or a fixture, or at the top of a module to skip all of it.
"""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
#: Other people's sample files, which are not ours to ship.
SAMPLES = Path(os.environ.get("IMSCORE_SAMPLES", ROOT.parent / "shared" / "samples"))


def that(condition, what):
    """Go on only if `condition` holds; `what` completes "needs ..."."""
    if not condition:
        pytest.skip(f"needs {what}", allow_module_level=True)


def program(name):
    """The path of an installed program."""
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    that(path, f"the program {name}")
    return path


def module(name):
    """A Python package that only tests use."""
    that(importlib.util.find_spec(name), f"the Python package {name}")


def samples(*parts):
    """The path of a sample file or folder, such as `samples("rfc4475", "wsinv.dat")`."""
    path = SAMPLES.joinpath(*parts)
    that(path.exists(), f"the sample {'/'.join(parts)} (set IMSCORE_SAMPLES to the samples folder)")
    return path
