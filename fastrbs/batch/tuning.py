"""The tuned constants of the compiled march."""

from typing import NamedTuple


class MarchTuning(NamedTuple):
    """They give the least error at a given number of trips, against marches of 900 trips on seeds under 10,060."""

    first_newton_steps: int = 6  # of the gain, which starts at 1; later, one for each update keeps up
    memory_parts: float = 6.0  # the running mean spans one part in so many of the trips so far
    relaxation: float = 2.0  # times the mean's weight: the share of their log power that the fields lose in an update
    newton_share: float = 0.5  # times that share, of Newton's step in the power; 0.25 is critical damping
    largest_power_step: float = 1.4  # the factor by which one update may change the power
    least_power: float = 1e-3  # of the first guess; while the start's lossy modes fade, the power must not collapse
    held_share: float = 1 / 8  # of the trips so far, for which the gain may be held
    seed: float = 2e-4  # of the noise, which is added in 1 / saturation trips
    measuring_period: int = 3  # updates from one full measurement to the next; it shares no factor with FIELDS
    first_test: float = 16.0  # the trips before the first test of convergence
    test_growth: float = 1.15  # of the trips, from one test to the next
    drift_factor: float = 0.5  # what is left of a drift, over its change in the last doubling of the trips
    spread_factor: float = 1.67  # what is left of a bias that falls as 1 / trips, over its spread across three windows
    hidden_bias: float = 0.15  # of the power, over the trips: a beat that is slower than the march biases every window
    stake_per_mode: float = 0.007  # the share of the output that the competition of the modes may change
    most_at_stake: float = 0.05
    second_mode: float = 0.1  # of the output, times the response times of the march; tuned on misaligned half balls
    least_responses: float = 4.0  # response times, before which a low output may only be slow to rise
    beaten: float = 3.0  # times its error, by which an output must fall short of another mount's to be left rough
    recovery: float = 20.0  # response times, after which a low saturation is no sign of a collapsed power
    collapsed: float = 0.5  # of the excess gain; near the threshold, a steady state's saturation is 0.8 to 1 times that


MARCH = MarchTuning()
