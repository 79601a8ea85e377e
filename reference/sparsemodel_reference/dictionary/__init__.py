"""Dictionary learning, and the design of incoherent frames."""
