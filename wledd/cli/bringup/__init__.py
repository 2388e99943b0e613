"""The commands that bring up a board."""

__all__: list[str] = []
