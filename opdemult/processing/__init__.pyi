from .dispersion import dispersion_image as dispersion_image
from .frequency_filter import bandpass as bandpass
from .gain import agc as agc
from .gain import time_gain as time_gain
from .mutes import inside_mute as inside_mute
from .mutes import outer_mute as outer_mute
from .nmo import nmo_correct as nmo_correct
from .stacking import stack as stack
