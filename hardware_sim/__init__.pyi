from .library import Replay as Replay
from .library import replay as replay
from .options import ReplayOptions as ReplayOptions
from .scoring import Score as Score
