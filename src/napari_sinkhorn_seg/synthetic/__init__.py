"""The demo's atlas and stacks."""
