"""The parts of `Composite`."""
