"""A study in the window: its worms, their groups, the batch, and the answers."""
