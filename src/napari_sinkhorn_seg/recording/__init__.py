"""Carrying the names of a NeuroPAL stack to the tracks of a recording of the same animal."""
