"""The registry of solvers, the choice among them, and the one loop that drives them."""
