"""Makes format_2.zip, a store that every later version must still read.

Once format 2 is released the file must stay as that release wrote it, so do not run this again after that.
"""

import shutil
import tempfile
from pathlib import Path

import sweep
from sweep.engine import options

if __name__ == "__main__":
    # As in a large job: three tiles, of which the first two share a page.
    options.TILE_SIZE[True] = 1
    options.MOST_PAGES = 2
    grid = [0, 0.05, 0.15, 0.28, 0.5, 0.69]
    with tempfile.TemporaryDirectory() as store:
        parameters = dict(A=0.2, C=0.41, Q=0.5, S=[0.1379, 0.2, 0.3])
        sweep.basins("holling_tanner", parameters, dict(u=grid, v=grid), store=store, block_size=18)
        shutil.make_archive(str(Path(__file__).with_name("format_2")), "zip", store)
