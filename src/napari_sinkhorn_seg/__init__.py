"""Segment and name the neurons of NeuroPAL stacks."""
