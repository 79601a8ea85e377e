"""What dictionary learning and frame design rest on: angles between atoms, and codes for signals."""
