from .api import Replay as Replay
from .api import replay as replay
from .options import ReplayOptions as ReplayOptions
from .scoring.score import Score as Score
