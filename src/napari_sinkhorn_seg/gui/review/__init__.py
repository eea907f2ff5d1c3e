"""The Review and Checklist tabs: judging and correcting names."""
