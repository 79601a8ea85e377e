def truss() -> None: ...  # PLACEHOLDER
