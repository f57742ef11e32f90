"""Models beside native jitcdde."""
