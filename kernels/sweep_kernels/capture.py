import numpy as np
from sweep_kernels.lanes import running_on
from sweep_kernels.planar.capture import planar_capture
from sweep_kernels.results import *
def capture(system, points, census, starts, *, solver=None, device=None):
    with running_on(device):
        fate = planar_capture(system, points, census, starts, solver)
    fate[fate==-1]=-2
    z=np.zeros(0,int)
    return Capture(fate, Found(z, census.attractors[z,z]))
