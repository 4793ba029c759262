"""The multichannel lattices."""
