"""One look for every figure, drawn without a window and without touching the user's Matplotlib settings."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from rdvopt._errors import InputError
from rdvopt._files.writing import require_writable, whole_file
from rdvopt._plots.fonts import make_legible

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#666666"
_STYLE = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, "#56B4E9", GREY]),
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "font.size": 9.5,
    "legend.fontsize": "small",
    "text.parse_math": False,  # a $ in a user's name is a $
}


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # `make_legible` has said so
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Show in a notebook, whether or not pyplot has been imported."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def require_figure_file(file: str | Path) -> None:
    path, formats = Path(file), FigureCanvasAgg.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InputError(f"{file}: a figure's name must end in its format, such as .png, .svg or .pdf.")
    if not path.parent.is_dir():
        raise InputError(f"{file}: the folder {path.parent} does not exist. Make it, or name another.")
    require_writable(path.parent)


@contextlib.contextmanager
def drawing(file: str | Path | None) -> Iterator[Figure]:
    """An empty figure, saved at the end if a file is named."""
    if file is not None:
        require_figure_file(file)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _Figure(figsize=(10, 4.4), dpi=120, layout="constrained")
        yield figure
        _label_logarithms_plainly(figure)
        make_legible(figure)
        if file is not None:
            with whole_file(Path(file)) as draft:
                figure.savefig(draft)


def _label_logarithms_plainly(figure: Figure) -> None:
    """Matplotlib writes their ticks as mathematics, which this style would print as its source."""
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(LogFormatter())
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter())
