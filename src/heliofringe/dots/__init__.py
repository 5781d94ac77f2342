"""One photo of a grid of dots in a mirror, in place of a sequence of fringes."""
