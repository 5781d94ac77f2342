"""The one-bounce kernel: sun, mirror, receiver.

Rays start on the mirrors, a block at a time, in single precision. Each step is a separate loop over the
block, simple enough for the compiler to vectorise. Directions point away from the mirror, in its own frame.
"""
