"""What earlier releases offered, and wledd itself no longer uses."""

__all__: list[str] = []
