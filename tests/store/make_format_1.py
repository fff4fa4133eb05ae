"""Makes format_1.zip and format_1_cycles.zip, the stores that every later version must still read.

They must come from commit e232546, which released format 1, so run it only with that version installed.
"""

import shutil
import tempfile
from pathlib import Path

import sweep

if __name__ == "__main__":
    grid = [0, 0.05, 0.15, 0.28, 0.5, 0.69]
    with tempfile.TemporaryDirectory() as store:
        parameters = dict(A=0.2, C=0.41, Q=0.5, S=[0.1379, 0.2])
        sweep.basins("holling_tanner", parameters, dict(u=grid, v=grid), store=store, block_size=18)
        shutil.make_archive(str(Path(__file__).with_name("format_1")), "zip", store)
    # Beyond the plane: two cycles that the census finds, and a third, at z = 9, that only the blocks do.
    rates = {"x": "x*(1 - R) - y", "y": "y*(1 - R) + x", "z": "z*(1 - z^2)*(z - 5)*(z - 9)/(45 + z^4)"}
    model = sweep.Model(rates, definitions={"R": "x^2 + y^2"}, box=dict.fromkeys("xyz", (-2, 2)))
    with tempfile.TemporaryDirectory() as store:
        sweep.basins(model, {}, dict(x=[0.5, 1, 1.5], y=0.2, z=[-1.5, 0.3, 4, 6]), store=store, block_size=4)
        shutil.make_archive(str(Path(__file__).with_name("format_1_cycles")), "zip", store)
