"""Keeps the rarest amounts within the range of floats.

An amount can leave zero, so it has no logarithm to integrate. But those far below the box obey linear
equations, and may be scaled up together without changing the rest of the flow. Their common decline may
likewise be taken out of the equations, and then an implicit solver's steps need not resolve it.
"""

import jax.numpy as jnp

from sweep_kernels.coordinates.kinds import may_dip
from sweep_kernels.device.loops import fence
from sweep_kernels.device.rewriting import vectorised
from sweep_kernels.system import Mask, State, System

# Shares of the box. Below the first the equations are linear. Amounts below the third go up to the second.
LINEAR, LIFTED, DEEP = 1e-85, 1e-100, 1e-140
UNDERFLOW = 1e-220  # of the box; far enough above the end of the floats that no round passes it unseen


def lifted(y: State, depth: State, is_amount: Mask, width: State) -> tuple[State, State, Mask]:
    """The coordinates, the e-folds by which each is above its true level, and those that are lost even so."""
    share = jnp.where(is_amount, abs(y) / width, 0.0)
    linear = (share > 0) & ((share < LINEAR) | (depth > 0))
    top = jnp.max(jnp.where(linear, share, 0.0))
    lift = vectorised(jnp.log, LIFTED / jnp.where(top > 0, top, LIFTED))
    # What was lifted is let down again as it grows, until it is at its true level.
    lifts = jnp.where(top < DEEP, lift, jnp.maximum(jnp.minimum(lift, 0.0), -depth))
    lifts = fence(jnp.where(linear, lifts, 0.0))
    factor = vectorised(jnp.exp, lifts)
    return y * factor, depth + lifts, (share > 0) & (share * factor < UNDERFLOW)


def has_trends(system: System) -> bool:
    """Forcing and switches keep the steps too short for a trend to be worth taking out."""
    return bool(may_dip(system).any()) and not (system.forced or system.switches)


def trend_of(y: State, slope: State, depth: State, width: State) -> State:
    """The rate at which the lifted amounts decline together. It is 0 if they grow, and for other states."""
    level = jnp.sum(jnp.where(depth > 0, abs(y) / width, 0.0))
    change = jnp.sum(jnp.where(depth > 0, jnp.sign(y) * slope / width, 0.0))
    return fence(jnp.where((depth > 0) & (change < 0), change / level, 0.0))
