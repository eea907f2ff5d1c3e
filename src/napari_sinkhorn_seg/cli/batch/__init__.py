"""`sinkhorn-seg batch`: a whole study in one command."""
