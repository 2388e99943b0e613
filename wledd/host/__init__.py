"""Inputs from Linux: light sensors, temperatures, batteries, logind and systemd."""
