"""How a reader of one column says which row is at fault."""

__all__ = ["BadCell"]


class BadCell(Exception):
    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row
