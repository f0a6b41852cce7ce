"""From a Problem to arrays: tiles, the kernel, devices and clusters."""
