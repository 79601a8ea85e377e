"""Layout optimisation: the truss of least volume that carries several load cases within limits on its stresses."""
