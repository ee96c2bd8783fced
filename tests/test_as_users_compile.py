"""scripts/test spares XLA the unrolling of loops. These tests run again as the library compiles for its users."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("file", "chosen"),
    [
        ("test_release.py", "answers_and_replicates and pauly"),
        ("ages/test_long_bootstrap.py", "parameters_of_the_plain_solver and somers"),
    ],
)
def test_with_no_flags_for_xla(file, chosen):
    environment = {
        name: value for name, value in os.environ.items() if name not in ("XLA_FLAGS", "PYTEST_XDIST_WORKER")
    }
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).parent / file, "-k", chosen]
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout  # it is 5 if no test was chosen
