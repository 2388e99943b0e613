"""The commands that talk to a running daemon."""

__all__: list[str] = []
