"""Orthonormal bases: Laguerre, Kautz, and any poles inside the unit circle."""
