"""Keeping the user's work: the open result, its autosave and its export."""
