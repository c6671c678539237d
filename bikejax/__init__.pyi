from ._errors import InputError as InputError
from ._version import __version__ as __version__
from .decisions.bike_allocation import Allocation as Allocation, allocate_fleet as allocate_fleet
from .decisions.capacity import CapacityChoice as CapacityChoice, best_capacity as best_capacity
from .decisions.capacity_search import search_capacity as search_capacity
from .decisions.docks import DockPlan as DockPlan, move_docks as move_docks
from .decisions.frontier import Frontier as Frontier, capacity_frontier as capacity_frontier
from .decisions.robustness import (
    Robustness as Robustness,
    average_curves as average_curves,
    noisy_demand as noisy_demand,
    robustness as robustness,
)
from .decisions.visits import Visit as Visit, best_visit as best_visit
from .ebikes.curves import MixedCurves as MixedCurves, mixed_curves as mixed_curves
from .examples.synthetic import synthetic_city as synthetic_city
from .examples.thesis import thesis_stations as thesis_stations
from .jobs.backtest import backtest as backtest
from .jobs.capacity import plan_capacity as plan_capacity
from .jobs.demand import estimate_demand as estimate_demand
from .jobs.demo import demo as demo
from .jobs.dispatch import dispatch as dispatch
from .jobs.forecast import forecast as forecast
from .jobs.network import network as network
from .jobs.plan import plan as plan
from .jobs.record import record as record
from .jobs.result import Result as Result
from .jobs.review import review as review
from .jobs.route import route as route
from .jobs.sensitivity import sensitivity as sensitivity
from .jobs.simulate import simulate_city as simulate_city
from .jobs.sites import plan_sites as plan_sites
from .jobs.sweep import sweep as sweep
from .networks.losses import network_losses as network_losses
from .networks.network import Network as Network, NetworkLosses as NetworkLosses
from .networks.targets import network_targets as network_targets
from .report.figures import (
    plot_curve as plot_curve,
    plot_demand as plot_demand,
    plot_frontier as plot_frontier,
    plot_timeline as plot_timeline,
)
from .simulation.network_days import simulate_network as simulate_network
from .station.curves import (
    choose_method as choose_method,
    penalty_curves as penalty_curves,
    penalty_envelope as penalty_envelope,
)
from .station.distribution import stock_distribution as stock_distribution
from .station.events import simulate_events as simulate_events, target_for_events as target_for_events
from .station.grid import Grid as Grid
from .station.likelihood import log_likelihood as log_likelihood
from .station.long_run import long_run as long_run, steady_state as steady_state
from .station.patience import Patience as Patience
from .station.penalties import Penalties as Penalties
from .station.results import Curves as Curves, Losses as Losses
from .station.runs import Simulation as Simulation
from .station.simulation import simulate as simulate
from .station.timeline import Timeline as Timeline, timeline as timeline
from .trucks.dispatch.policy import DispatchPolicy as DispatchPolicy, Stop as Stop, dispatch_policy as dispatch_policy
from .trucks.routing.routes import Routes as Routes, route_trucks as route_trucks
from .validation.device import check_device as check_device
from .validation.thesis import reproduce_thesis as reproduce_thesis
