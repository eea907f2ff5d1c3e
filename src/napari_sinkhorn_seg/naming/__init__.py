"""Pose, colour, handedness, assignment and confidence."""
