"""Settings, the stages in order, the result, and edits on it."""
