"""The work itself: the census of each tile and the capture of each block."""
