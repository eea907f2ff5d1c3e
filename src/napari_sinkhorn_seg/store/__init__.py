"""Our own stored formats: result folders, state, autosaves, settings, the link to a stack."""
