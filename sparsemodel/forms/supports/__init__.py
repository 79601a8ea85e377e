"""What can be proven about sets of columns: fits with their rounding error, enumeration, and bounds by coherence."""
