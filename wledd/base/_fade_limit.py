"""The longest fade, apart from the settings so that wledctl can know it without loading them."""

MAX_FADE_MS = 600_000
