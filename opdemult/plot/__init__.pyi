from .gathers import gather as gather
from .guided_waves import dispersion as dispersion
from .panels import panel as panel
from .separations import separation as separation
from .spectra import autocorrelogram as autocorrelogram
from .spectra import fk_spectrum as fk_spectrum
from .spectra import spectrum as spectrum
from .velocity_spectra import velocity_spectrum as velocity_spectrum
