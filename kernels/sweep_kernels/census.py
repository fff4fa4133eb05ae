from sweep_kernels.lanes import running_on
from sweep_kernels.planar.census import planar_census
def take_census(system, points, *, orbits=False, device=None):
    with running_on(device):
        return planar_census(system, points, orbits)
def admit(system, points, census, found, *, orbits=False):
    import numpy as np
    return census, np.zeros(0, int)
