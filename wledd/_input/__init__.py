"""Linux input devices, and the kernel's announcements of devices that come and go.

Nothing here knows of backlights. Every module but `uevents` needs python3-evdev, which is
optional, so import it only when a board uses it.
"""
