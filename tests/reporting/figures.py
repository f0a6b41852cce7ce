"""Read back what a figure shows."""


def lines(figure, panel=0):
    """Return the y values of each line, by its label."""
    return {line.get_label(): line.get_ydata() for line in figure.axes[panel].lines}


def cells(figure, panel=0):
    """Return the values of a heat map, as (y, x)."""
    return figure.axes[panel].collections[0].get_array()
