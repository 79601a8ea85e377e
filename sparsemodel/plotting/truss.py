from typing import Any


def plot_truss(thing: Any, ax: Any, **options: Any) -> Any: ...  # PLACEHOLDER
