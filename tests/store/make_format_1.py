"""Makes format_1.zip, the store that every later version must still read.

Run it only while format 1 is unreleased: `python tests/store/make_format_1.py`.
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
