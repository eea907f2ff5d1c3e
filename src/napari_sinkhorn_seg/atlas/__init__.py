"""The atlas, neuron names and ganglia, training, and the bundled file."""
