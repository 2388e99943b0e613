"""Reads a board's devicetree, and writes what moves its chips to wledd. Not for the daemon."""

__all__: list[str] = []
