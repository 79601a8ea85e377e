"""How recognition gives up."""


class Unrecognised(Exception):
    """A problem is not of the shape that was looked for. The text says why; users see it in `explain`."""
