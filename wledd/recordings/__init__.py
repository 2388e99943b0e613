"""Reads light recordings. The daemon never imports this."""

__all__: list[str] = []
