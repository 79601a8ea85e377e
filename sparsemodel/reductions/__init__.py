"""Reformulations, and the compiled problem that chains them into routes."""
