from .gathers import gather as gather
from .guided_waves import dispersion as dispersion
from .panels import panel as panel
from .separations import separation as separation
