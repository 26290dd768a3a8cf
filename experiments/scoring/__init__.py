"""From drives to figures, and the files that hold them."""
