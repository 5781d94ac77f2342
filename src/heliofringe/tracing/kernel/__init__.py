"""The tracer's one kernel, written with `heliofringe.simd`.

Rays travel in pages. All the rays of a page lie on one face of one element and are stated in that element's frame,
so sixteen of them take each step together, in single precision however wide the scene is. A page starts on a sunlit
face (`launch`), loses what the face absorbs (`absorption`), is turned (`turning`), and is tested against the few
elements that its beam can reach (`search`, `meeting`). The rays that hit join the pages of their new faces (`pages`).
"""
