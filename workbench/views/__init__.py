"""Pictures: a design, a schedule or a run goes in, and a diagram, a plot or an HTML page comes out.

Start with `diagram.py`. In it `outline.py` decides what is shown, `overlay.py` adds formats and
timing, `drawing.py` makes the shapes, and `dot.py` renders them. The plots are in `plots.py` and
`hardware_plots.py`. `report.py` puts all of these on one page, and `notebook.py` in Jupyter.
"""
