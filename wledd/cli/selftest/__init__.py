"""`wledctl selftest`: holds the light against what wledd told the chips."""
