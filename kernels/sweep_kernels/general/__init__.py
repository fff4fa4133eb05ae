"""Census and capture beyond the plane, where pilot trajectories find the attractors."""
