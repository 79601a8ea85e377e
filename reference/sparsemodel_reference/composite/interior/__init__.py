"""The interior point for sums of terms: its pieces, one kind to a file, and its Newton system."""
