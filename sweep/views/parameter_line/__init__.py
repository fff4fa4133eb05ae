"""Pictures along one parameter, and the map of Lyapunov exponents."""
