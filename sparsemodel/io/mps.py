def read_mps() -> None: ...  # PLACEHOLDER
