"""Blocks of signals that stay where they are: in this process, or on the workers of a Dask client."""

import operator
from collections.abc import Callable
from typing import Any

from sparsemodel_reference.shared.options import require


class Blocks:
    """Each block has data that never change and a state that does. Only messages and replies travel."""

    def __init__(self, data: list[Any], client: Any = None) -> None:
        is_client = client is None or all(hasattr(client, name) for name in ("scatter", "submit", "gather"))
        require(is_client, "client", client, "a dask.distributed.Client, or None for this process")
        self._client = client
        self._data = data if client is None else client.scatter(data, hash=False)
        self._states: list[Any] = [None] * len(data)

    def ask(self, step: Callable[[Any, Any, Any], tuple[Any, Any]], message: Any) -> list[Any]:
        """Run `state, reply = step(data, state, message)` for each block, and give the replies in order."""
        client, pairs = self._client, zip(self._data, self._states, strict=True)
        if client is None:
            outcomes = [step(data, state, message) for data, state in pairs]
            self._states = [state for state, _ in outcomes]
            return [reply for _, reply in outcomes]
        outcomes = [client.submit(step, data, state, message, pure=False) for data, state in pairs]
        self._states = [client.submit(operator.getitem, outcome, 0) for outcome in outcomes]
        return client.gather([client.submit(operator.getitem, outcome, 1) for outcome in outcomes])
