"""Behavioural models of the chips, written from the datasheets apart from the drivers."""
