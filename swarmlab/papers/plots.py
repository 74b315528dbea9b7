"""Drawing a study's charts. Needs matplotlib, which is optional."""

from io import BytesIO

from matplotlib.figure import Figure

from swarmlab.papers.study import Chart, mean
from swarmlab.papers.verdicts import half_interval


def draw(chart: Chart) -> bytes:
    """A PNG of the means, with bars for their 95% confidence intervals."""
    figure = Figure(figsize=(7, 4.4), dpi=90, layout="constrained")
    axes = figure.subplots()
    for curves, line in (chart.curves, "o-"), (chart.dashed, "x--"):
        for colour, (label, curve) in enumerate(curves.items()):
            axes.errorbar(
                list(curve),
                [mean(samples) for samples in curve.values()],
                [half_interval(samples) or 0.0 for samples in curve.values()],
                fmt=line,
                color=f"C{colour}",
                markersize=4,
                elinewidth=0.6,
                label=label if curves is chart.curves else None,
            )
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    figure.legend(fontsize="small", loc="outside lower center", ncols=3, frameon=False)
    image = BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()
