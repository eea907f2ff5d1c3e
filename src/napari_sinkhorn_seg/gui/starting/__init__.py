"""From files and layers to a result: choosing the inputs, running, reopening."""
