"""The parts of `working-set` for a sum of terms. `proximal_newton.py` has the algorithm."""
