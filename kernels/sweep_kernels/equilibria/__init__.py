"""Finds equilibria, and gives their stability and their trapping regions."""
