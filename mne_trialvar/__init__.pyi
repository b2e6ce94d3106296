from . import datasets as datasets
from . import io as io
from ._estimators.common_waveforms import CommonWaveformEstimator as CommonWaveformEstimator
from ._estimators.component import Component as Component
from ._estimators.erpsub import ERPSUB as ERPSUB
from ._estimators.swale import SWALE as SWALE
from ._estimators.trivial import TriViAL as TriViAL
from ._estimators.weighted import WeightedAverager as WeightedAverager
from ._group.estimator import GroupEstimator as GroupEstimator
from ._report.section import add_to_report as add_to_report
from ._simulation import SimulatedComponent as SimulatedComponent
from ._simulation import simulate_epochs as simulate_epochs
from ._statistics.averaging import compare_averages as compare_averages
from ._statistics.averaging import plot_averages as plot_averages
from ._statistics.conditions import compare_conditions as compare_conditions
from ._statistics.conditions import plot_conditions as plot_conditions
from ._statistics.jitter import jitter_test as jitter_test
from ._statistics.measures import measure_conditions as measure_conditions
from ._statistics.reliability import measure_reliability as measure_reliability
from ._statistics.reliability import plot_reliability as plot_reliability
from ._statistics.stability import check_stability as check_stability
from ._statistics.stability import plot_stability as plot_stability
from ._storage.files import read_estimator as read_estimator

__version__: str
