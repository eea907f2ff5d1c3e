"""One result under review: its model, the corrections to it, and the review queue."""
