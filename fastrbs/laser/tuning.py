"""The tuned constants of the steady-state solver.

They were chosen on the lasing survey's seeds under 1000. benchmarks/accuracy/heuristics_survey.py switches off each
rule in turn, and tests/laser/test_heuristics.py has a link that needs it. Limits that follow from single precision or
from the size of a problem are not tuned, and stay beside their code. So do the rules for the grids, in ``laser``.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class SteadyStateTuning:
    """Lengths are in round trips. The *saturation* is -d(log gain of a round trip) / d(log power)."""

    # The start from noise.
    fields: int = 4  # in each cavity; so many modes of one frequency can add in intensity
    fewest_fields: int = 2  # a second mode can grow in the second field, without locking to the first
    first_trips: int = 8  # before anything is measured
    least_start: float = 0.02  # of I_S: the noise, however near the threshold is
    # Under a low loss the noise would take hundreds of trips to die. The first trips then raise the loss and the gain.
    low_loss: float = 0.04  # of the amplitude, in a round trip
    raised_loss: float = 0.1
    raised_trips: int = 60

    # The running mean of the intensity, which saturates the gain.
    memory_parts: int = 6  # it spans one part in so many of the trips; its lag's oscillation dies as trips^(-parts / 2)
    prompt_share: float = 0.5  # it follows this power of the total's change at once, which damps that oscillation

    # The intervals over which the light is measured.
    shortest_half: int = 4
    half_share: float = 0.25  # half an interval, as a share of the trips in the mean
    snapshots: int = 32  # in each half, of all a beam's fields together
    least_snapshots: int = 3  # and of each field

    # The decomposition of the light into modes.
    least_purity: float = 0.99  # the share of a mode's power that must reproduce itself, for its growth to be trusted
    most_condition: float = 3.0  # of an eigenvalue; the parts that worse modes have in the light are large and cancel

    # The extrapolation after each interval.
    reach: float = 4.0  # it stands for so many times the trips so far
    usual_saturation: float = 0.2  # under it the light changes more slowly, and the reach grows in proportion
    least_light: float = 1e-3  # the share of all the light that an extrapolation must leave
    mixed_share: float = 0.05  # of the light; if more is unresolved, a decay of the whole may hide a mode that grows
    steep_saturation: float = 1.45  # above it the gain goes nearly as 1 / intensity, and changes the beam's shape
    most_growth: float = 1.5  # times a mode's mean log gain; the margin is for a gain that varies steeply across it
    seed_share: float = 1e-4  # of a beam's power; a losing mode is kept at it, and is seen if it starts to win
    needed_field: float = 0.005  # of a beam's power; a weaker field joins the others

    # The error that the march leaves.
    averaging_share: float = 0.5  # of the error allowed; the rest is the grid's
    extrapolation_error: float = 0.5  # of the change that it makes; on the survey it was wrong by under 0.4 of that
    beat_bias: float = 0.4  # of the output, over the trips in the mean: the beats of modes that share a field
    fringe_bias: float = 0.4  # of the output, over the trips on a level: a steep gain prints the beam's fringes on it
    loss_error: float = 0.02  # of the accuracy: what the grids leave in a beam's loss, or twice gamma's usual error
    mixing_trips: int = 560  # for so long, the shape of a beam that lights an obstacle must be steady too

    # A finer level.
    trips_to_adapt: int = 2  # before anything is measured
    checking_share: float = 0.35  # of the usual interval, for the first one
    halo_trips: int = 12  # in place of trips_to_adapt under a low loss, where the output depends on a faint halo
    halo_half: int = 8  # and in place of shortest_half
    short_memory: int = 18  # the trips in the mean from which it goes on, if few modes lase
    least_mean: float = 0.3  # of the present intensity, which the mean must have at each point of the new grid
    rough_share: float = 0.2  # of a change between levels, to which the light is settled if the change is too large
    least_fall: float = 0.4  # that change falls as the pitch squared at best, so a smaller one is a coincidence
    high_gain: float = 1.0  # ln G of one pass at the threshold; with more, the two coarsest levels can agree by chance

    # The result.
    no_light: float = 1e-4  # of the power that the medium gives to all beams; one that gains less has lost to them
    losing: float = 0.1  # of the accuracy; so has a beam that gains a smaller share, beside one that gains far more
    # The light at an obstacle is the beam's faint edge, which converges slowly from level to level.
    obstacle_error: float = 2.0  # times its last change
    unmeasured_share: float = 0.02  # of that light, for weak modes that are too faint to move the output


TUNING = SteadyStateTuning()
