"""Pure logic: curves, fades, ambient light, heat and battery, given samples and times."""
