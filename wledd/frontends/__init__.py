"""Where requests come from: D-Bus, the file tree, keys and the kernel mirror."""
