"""Where the work runs: this process's devices, or the workers of a cluster."""
