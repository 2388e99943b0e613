"""The tables of a board file that belong to a backlight rather than to a chip."""

__all__: list[str] = []
