"""Chip drivers."""
