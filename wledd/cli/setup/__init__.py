"""Installing: the system files, man pages and completions."""

__all__: list[str] = []
