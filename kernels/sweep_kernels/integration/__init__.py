"""Adaptive steps with events, and flights of many lanes at once."""
