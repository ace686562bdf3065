from .dipping_floor import dipping_floor_line as dipping_floor_line
from .events import Event as Event
from .events import event_gather as event_gather
from .events import multiple_gather as multiple_gather
from .events import ricker as ricker
from .flat_layers import layered_line as layered_line
from .flat_layers import layered_shot as layered_shot
from .guided_waves import guided_wave_gather as guided_wave_gather
