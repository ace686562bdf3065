from .gathers import gather as gather
from .guided_waves import dispersion as dispersion
from .panels import panel as panel
from .separations import separation as separation
from .velocity_spectra import velocity_spectrum as velocity_spectrum
