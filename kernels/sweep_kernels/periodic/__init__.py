"""Shooting for cycles, and their Floquet multipliers."""
