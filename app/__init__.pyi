# The public names. A dataclass among them can be saved, and a kernel or growth law named in a model file.
from ._files.model_files import read_model as read_model
from ._files.tables.effects import read_effects as read_effects
from ._files.tables.series import read_control as read_control
from ._inference.data import Measurement as Measurement, Trajectories as Trajectories
from ._inference.reading import read_trajectories as read_trajectories
from ._inference.verb import Inference as Inference, infer as infer
from ._populations.evolve.verb import Evolution as Evolution, evolve as evolve
from ._populations.formulas import SpeedFormula as SpeedFormula, speed_formulas as speed_formulas
from ._populations.genealogies.verb import Genealogies as Genealogies, genealogies as genealogies
from ._populations.predict.verb import Prediction as Prediction, predict as predict
from ._results.saved.netcdf import load as load
from ._spectrum.verb import Spectrum as Spectrum, spectrum as spectrum
from ._stochastic.fixation.verb import Fixation as Fixation, fixation as fixation
from ._stochastic.simulate.verb import Simulation as Simulation, simulate as simulate
from ._stochastic.validate.verb import Validation as Validation, validate as validate
from ._studies.refine.verb import Refinement as Refinement, refine as refine
from ._studies.sweep.verb import Sweep as Sweep, sweep as sweep
from ._time.diversity.verb import Diversity as Diversity, diversity as diversity
from ._time.transient.verb import Transient as Transient, transient as transient
from ._wave.verb import Wave as Wave, solve as solve
from .models.densities import Density as Density, Exponential as Exponential, Gamma as Gamma
from .models.distribution import Distribution as Distribution
from .models.errors import (
    AccuracyWarning as AccuracyWarning,
    ConvergenceError as ConvergenceError,
    InputError as InputError,
    ModelWarning as ModelWarning,
)
from .models.experiments import DiminishingReturns as DiminishingReturns, SerialDilution as SerialDilution
from .models.growth import Linear as Linear, Logistic as Logistic, Step as Step
from .models.histogram import Histogram as Histogram
from .models.kernels import (
    Diffusion as Diffusion,
    Drift as Drift,
    Modulated as Modulated,
    Staircase as Staircase,
    Tabulated as Tabulated,
)
from .models.landscapes import (
    GrowthFunction as GrowthFunction,
    GrowthTable as GrowthTable,
    Optimum as Optimum,
)
from .models.model import Model as Model
from .models.recombination import (
    Crossover as Crossover,
    GeneConversion as GeneConversion,
    Outcrossing as Outcrossing,
)

__version__: str
__all__: list[str]
