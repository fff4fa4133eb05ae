"""The explorer for Jupyter."""
