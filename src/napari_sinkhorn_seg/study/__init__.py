"""Many stacks as one study: their inputs, the batch run, the tables and the report."""
