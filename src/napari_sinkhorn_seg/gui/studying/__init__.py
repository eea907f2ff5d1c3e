"""A study in the window: its worms, moving from one to the next, batch, and the summary."""
