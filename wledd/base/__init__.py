"""What every layer may use: errors, events, text, and the value types of board files."""

__all__: list[str] = []
