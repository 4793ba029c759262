"""Filters that work on any regressor, and use no structure in it.

`Lms` and `Nlms` are in `lms.py`, `Rls` in `rls.py` and `QrRls` in `qr.py`. Read `regressor.py`
first: it makes their regressor from delay lines or a basis. `lms.py` is then the shortest filter.
"""
