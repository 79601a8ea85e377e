"""The generalised LASSO."""
