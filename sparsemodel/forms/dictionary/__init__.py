"""Dictionary learning, and the design of frames."""
