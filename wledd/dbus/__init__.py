"""The bus itself: its names, a connection, and the daemon's place on it."""

__all__: list[str] = []
