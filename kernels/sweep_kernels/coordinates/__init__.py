"""The kinds of state, and the coordinates in which a system is integrated."""
