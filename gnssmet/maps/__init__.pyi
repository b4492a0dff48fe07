from .estimator import Kriging as Kriging
