"""Telling the user how far a computation has come."""
