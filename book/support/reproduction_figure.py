"""The figure that compares our numbers with the published ones."""

from . import style


def draw(rows):
    figure, (left, right) = style.grid(1, 2, 3.4)
    for i, (name, own) in enumerate(rows.groupby("table", sort=False)):
        look = {"color": style.OTHER[i], "markersize": 3}
        left.loglog(own["published"], own["ours"], style.MARKERS[i], label=name, **look)
        right.plot(own.index + 1, own["distance"], style.MARKERS[i], **look)
    right.axhspan(-1, 1, color=style.SHADE, zorder=0)
    left.set(xlabel="published (in each number's own unit)", ylabel="ours")
    right.set(xlabel="entry", ylabel="difference / tolerance")
    style.letter([left, right])
    style.legend(figure, left)
