"""Atlas files: our JSON, plain CSV and NeuroPAL_ID's .mat."""
