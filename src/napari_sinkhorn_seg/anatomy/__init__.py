"""How a worm is shown, alike on the screen, in the figure and in the report."""
