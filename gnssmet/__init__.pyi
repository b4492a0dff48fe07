from .core.errors import InputError as InputError
from .core.notices import GnssmetWarning as GnssmetWarning
from .pipeline.calibrating import calibrate as calibrate
from .pipeline.campaign import Campaign as Campaign
from .pipeline.campaign import open_campaign as open_campaign
from .pipeline.checking import check as check
from .pipeline.comparing import compare as compare
from .pipeline.delaying import delay as delay
from .pipeline.exporting import export as export
from .pipeline.fetching import fetch as fetch
from .pipeline.figures import plot_differences as plot_differences
from .pipeline.figures import plot_isolines as plot_isolines
from .pipeline.figures import plot_map as plot_map
from .pipeline.jobs import map_run as map_run
from .pipeline.jobs import run as run
from .pipeline.jobs import solve as solve
from .pipeline.run import Run as Run
from .pipeline.run import open_run as open_run
from .pipeline.sampling import sample as sample
from .pipeline.simulating import demo as demo
from .pipeline.simulating import simulate as simulate
from .pipeline.template import init as init
from .pipeline.tracing import trace as trace
from .pipeline.validating import validate as validate
from .retrieval.conversion import to_single_differences as to_single_differences
from .retrieval.conversion import to_zero_differences as to_zero_differences

__version__: str
