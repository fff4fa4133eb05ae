"""The complete search for equilibria, by interval arithmetic on a system's own field."""
