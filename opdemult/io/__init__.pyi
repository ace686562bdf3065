from .gathers import open_gathers as open_gathers
from .lines import line_positions as line_positions
from .lines import read_line as read_line
from .picks import read_velocity as read_velocity
from .picks import write_velocity as write_velocity
from .reading import read as read
from .writing import write as write
