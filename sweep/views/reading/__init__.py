"""A dataset as the views read it."""
