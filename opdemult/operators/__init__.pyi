from .base import Operator as Operator
from .normal_moveout import NormalMoveout as NormalMoveout
from .radon_base import RadonOperator as RadonOperator
from .resampling import Resampling as Resampling
