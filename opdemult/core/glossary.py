"""The descriptions of parameters that several functions share. A docstring names one in braces, on a line alone."""

import re
import textwrap

SHARED = {
    "agc_length": """
        Length in s of a gain control that is applied before the filter and removed after it. It keeps strong traces
        from smearing into weak ones.
    """,
    "align": "First warp each prediction onto the data, by a smooth shift of up to three dominant periods.",
    "at": "The shots of a line, or the traces of a survey, that the result holds. By default all.",
    "ax": "Where to draw. By default in a new figure.",
    "gain_power": "The power of time by which the data have been multiplied.",
    "ghosts": """
        Which ghosts are still in the data: True for both, which is the default, "one" for the source's alone, or
        False for neither.
    """,
    "internal_grid": "For a line, the grid to work on, or its spacing in m. By default it is fitted to the positions.",
    "max_stretch": "Leave samples alone that the moveout correction stretches by more than this fraction.",
    "multiple_velocity": "Stacking velocity of the multiples in m/s.",
    "occupied_band": "The band in Hz. By default the one that the gather occupies.",
    "panel_solver": "Fits the panel in place of `method`, as in `radon_separate`.",
    "period_length": """
        Length in s of each of the two groups of taps, which are centred on one and two periods of the multiples. By
        default a tenth of that period, within 0.6 to 2.5 of the wavelet's. Lengthen it if the depth is uncertain.
    """,
    "plot_power": "Gain the picture by this power of time; see `gather`.",
    "point_source": """
        Whether the waves spread in three dimensions, as they do in the field. Turn it off for 2-D modelling.
    """,
    "reference_offset": "The offset in m at which moveout is measured. By default the largest.",
    "sea": "What is known of the water. The rest is measured, as by `processing.estimate_sea`.",
    "sine_width": """
        How far to each side, in the sine of the angle, traces share their filter's design. 0 designs each alone.
    """,
    "snell_velocity": "RMS velocity in m/s, which bends the radial traces into Snell traces.",
    "start_time": "Time in s above which nothing is removed: one value, one a trace, or a function of the data.",
    "surface_grid": """
        The grid to work on, or its spacing in m. By default it is fitted to the positions, and made finer if waves
        in the water would alias.
    """,
    "survey_aperture": """
        In a survey, how far bounce points reach in m, along the lines and across them. By default it follows the
        dips.
    """,
    "time_zero": "The time in s at which the source fired, on the record's time axis.",
}


def filled(docstring: str) -> str:
    """Return a docstring with the shared descriptions in place of their names."""

    def description(found: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(SHARED[found[2]]).strip(), found[1])

    return re.sub(r"^( +)\{(\w+)\}$", description, docstring, flags=re.MULTILINE)
