"""Orthonormal bases: Laguerre, Kautz, and any poles inside the unit circle.

A basis stands in the place of a delay line, and models a long response with few weights. Read
`basis.py` first, for the blocks. `responses.py` has plain functions that choose poles, and that
turn a filter's weights into a response.
"""
