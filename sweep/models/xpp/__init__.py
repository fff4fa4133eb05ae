"""XPPAUT's `.ode` files, as far as they hold ordinary differential equations."""

from sweep.models.xpp.reading import read_ode

__all__ = ["read_ode"]
