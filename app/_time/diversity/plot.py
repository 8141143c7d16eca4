"""The picture of neutral labels in time."""

import math

from matplotlib.figure import Figure

from tunedwaves._results import style
from tunedwaves._time.diversity.result import Diversity
from tunedwaves._time.panels import LINES, against_time, profiles


def draw(figure: Figure, result: Diversity) -> None:
    axes = style.panels(figure, 2 + (result.order > 1))
    if (logs := result.log_heterozygosity) is not None:
        against_time(axes[0], result, logs / math.log(10))
        axes[0].set_ylabel(r"$\log_{10}$ of the heterozygosity $\hat H$")
    for index, (name, logs) in enumerate(
        zip(result.labels, result._trajectory.table("log_stake").T, strict=True)
    ):
        against_time(
            axes[-2], result, logs / math.log(10), LINES[index % 4], label=style.literal(f"label {name}")
        )
    axes[-2].set_ylabel(r"$\log_{10}$ of the ancestry $\langle u|f\rangle$")
    if len(result.labels) <= 8:
        axes[-2].legend()
    profiles(
        axes[-1],
        result,
        lambda x: result._log_density(x, [0]),
        style.literal(f"the factor of label {result.labels[0]}"),
    )
    figure.suptitle(f"Neutral labels, at order {result.order}")
