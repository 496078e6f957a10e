"""The public interface for editors and type checkers; `__init__.py` imports it lazily."""

from seqmodels.algorithms.published.knapsack import mnl_knapsack as mnl_knapsack
from seqmodels.algorithms.published.own_model import Choice as Choice
from seqmodels.algorithms.published.own_model import frame as frame
from seqmodels.certificates.api import Certificate as Certificate
from seqmodels.certificates.api import bound as bound
from seqmodels.certificates.api import verify as verify
from seqmodels.errors import InputError as InputError
from seqmodels.estimation.api import FittedModel as FittedModel
from seqmodels.estimation.api import fit as fit
from seqmodels.estimation.api import load_fit as load_fit
from seqmodels.evaluation import Evaluation as Evaluation
from seqmodels.evaluation import evaluate as evaluate
from seqmodels.experiments.batch import solve_many as solve_many
from seqmodels.experiments.comparison.compare import compare as compare
from seqmodels.experiments.families import generate as generate
from seqmodels.io.instances import load as load
from seqmodels.io.instances import load_many as load_many
from seqmodels.io.instances import save as save
from seqmodels.io.table_options import TableOptions as TableOptions
from seqmodels.io.tables import read_table as read_table
from seqmodels.methods import methods as methods
from seqmodels.planning.control import capacity_control as capacity_control
from seqmodels.planning.dated import dated_plan as dated_plan
from seqmodels.planning.frontier import frontier as frontier
from seqmodels.problem.limits import Group as Group
from seqmodels.problem.limits import Limits as Limits
from seqmodels.problem.models import Cascade as Cascade
from seqmodels.problem.models import Exposure as Exposure
from seqmodels.problem.models import Framing as Framing
from seqmodels.problem.models import Impatient as Impatient
from seqmodels.problem.models import Mixture as Mixture
from seqmodels.problem.models import Segment as Segment
from seqmodels.problem.pricing import Pricing as Pricing
from seqmodels.problem.problem import Problem as Problem
from seqmodels.programs.mip.check import check_formulation as check_formulation
from seqmodels.programs.mip.export import export as export
from seqmodels.programs.mip.formulation import Formulation as Formulation
from seqmodels.programs.mip.formulation import formulate as formulate
from seqmodels.result import Result as Result
from seqmodels.solve import solve as solve

__version__: str
