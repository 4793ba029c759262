"""The fast fixed-order filters, which cost O(M) a sample.

They follow R. Merched and A. H. Sayed, "Orthonormal Realization of Fast Fixed-Order RLS Adaptive
Filters". Read `common.py` first, for their parameters and their defences against rounding errors.
`transversal.py` has `FastTransversal` and `array.py` `FastArray`. Both use `time_update.py` for Φ,
`start.py` for their exact start, and `backup.py` for the NLMS filter that can stand in for them.
"""
