"""The worm on the canvas: upright as in an atlas, or as acquired, with its names."""
