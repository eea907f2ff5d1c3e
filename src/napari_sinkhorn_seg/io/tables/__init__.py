"""Tables of cells, as people and other programs write them."""
