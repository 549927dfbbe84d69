"""What the fits so far establish."""
