"""Trend filters."""
