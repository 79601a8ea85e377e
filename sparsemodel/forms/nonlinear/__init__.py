"""Problems that are not convex, and their first-order conditions."""
