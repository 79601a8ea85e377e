"""What `Truss` is made of: its geometry, its bars, their statics, and the design that a solution stands for."""
