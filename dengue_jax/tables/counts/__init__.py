"""Case counts, summed over places without counting any twice. Start at `cases.py`.

`measures.py` tells what the rows count, `panel.py` arranges values by place and period (weather's too), and
`overlap.py` finds the places that contain others.
"""
