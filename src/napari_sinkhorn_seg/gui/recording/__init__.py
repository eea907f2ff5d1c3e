"""Naming the tracks of a recording: the Tracks tab, and the window that checks the pairs."""
