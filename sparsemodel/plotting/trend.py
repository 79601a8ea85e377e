from typing import Any


def plot_trend(thing: Any, ax: Any, **options: Any) -> Any: ...  # PLACEHOLDER
