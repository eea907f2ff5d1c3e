"""What every part of the window uses: dialogs, messages, background jobs, small widgets."""
