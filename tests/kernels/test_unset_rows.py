"""Tables on the device have a fixed capacity, and their unused rows are never cleared."""

import subprocess
import sys

import pytest

SCRIPT = """
import sweep
from sweep_kernels.device import transfer

uncleared = transfer.uncleared

def littered(*arguments, **options):
    matrix = uncleared(*arguments, **options)
    matrix.fill(1e15)
    return matrix

transfer.uncleared = littered
rates = {"x": "a*x - y - x*z", "y": "x + a*y - y*z", "z": "x^2 + y^2 - z"}
model = sweep.Model(rates, box=dict.fromkeys("xyz", (-2, 2)))
print(*sweep.labels(sweep.regimes(model, dict(a=[0.1, -0.001]))["regime"]).values)
plane = sweep.regimes("holling_tanner", dict(A=0.2, C=0.405, Q=0.5, S=[0.11709, 0.117092, 0.2]))
print(*plane["n_stable_cycles"].values)
"""


@pytest.mark.slow
def test_litter_in_unused_rows_changes_nothing():
    """In a process of its own, since a loop whose length was read from such a row cannot be interrupted."""
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=120, check=True
    )
    assert run.stdout.split() == ["cycle", "equilibrium", "0", "1", "0"]
