"""The tuned constants of the laser in time.

They were tuned on the reference runs of the moving edge and the switch-on, against runs in which every step is one
round trip. ``benchmarks/accuracy/time_step_survey.py`` switches each rule off in turn, and shows what it is needed for.
"""

from dataclasses import dataclass


@dataclass
class TimeTuning:
    """Limits marked "per trip" are multiplied by the most round trips that one step of a pass may stand for."""

    # The length of a step while there is light.
    phase_per_step: float = 0.02  # per trip: radians of the relaxation oscillation
    lifetimes_per_step: float = 5e-4  # per trip
    motion_per_step: float = 2.5e-5  # per trip: Fresnel lengths that an edge moves; the mode needs many trips to follow
    pumping_per_step: float = 6e-4  # per trip: the log gain that a rise of the pump adds
    noise_quanta: float = 1e5  # a step of k trips needs k² times this power, or the noise would count too much
    large_modulation: float = 0.9  # of the log of the power about its mean; the step and the damping are halved there
    sharpness: int = 6  # the exponent of that change from a small modulation to a large one
    spiking_share: float = 1 / 8  # of the longest step, that is left in a train of spikes
    modulation_memory: float = 0.2  # lifetimes over which that mean is taken
    first_modulation: float = 10.0  # is assumed when the light rises from noise; any large value serves

    # The beats of transverse modes.
    loss_memory: float = 8  # steps over which the loss is averaged
    beat_memory: float = 64  # steps over which the strength of the beats is averaged
    noise_beats: float = 20  # times a mode's noise over the power: the most that noise alone adds to the squared growth
    weak_beats: float = 0.02  # their rms growth rate, over the relaxation frequency, that gets half of the damping

    # Quasi-static steps, while an edge moves slowly through a beam that does not oscillate.
    quasi_static_after: float = 4.0  # lifetimes with no change of the pump and no modulation above the next value
    quasi_static_modulation: float = 0.25
    quasi_static_lifetimes_per_step: float = 2e-3  # per trip
    quasi_static_fall: float = 1.04  # from one step to the next, on the way back to short steps

    # The steady state.
    start_lifetimes: float = 1.8  # for which the light of ``lase`` adapts to a pass's grid before the run starts
    most_start_steps: int = 4000
    averaging_lifetimes: float = 2.0  # of an averaging interval; the relaxation oscillation dies in less than this
    least_averaged_blocks: int = 16  # so that an interval spans several slow beats
    agreement: float = 0.003  # between two intervals, in the output and in the energy that passes through the medium
    least_difference: float = 1e-5  # of the pump; a smaller one between two powers counts as none
    absorbed_agreement: float = 0.05  # in each obstacle's power, which is measured only once in a block
    held_motion: float = 0.1  # of an edge's Fresnel length or its distance from the beam, while the light is held
    held_loss: float = 2e-4  # the change in the loss meanwhile; it starts an oscillation of a few percent
    held_drift: float = 0.005  # of the pump; one that drifts by less counts as steady
    # A ripple at the relaxation frequency modulates the light about a hundred times as deeply. So a pump does not count
    # as steady where it differs by more than this share from its own mean over a lifetime.
    held_ripple: float = 2e-5

    # The dark. A growth is the change in the log of the power in one round trip.
    dark_quanta: float = 1e4  # about 0.5 mW; less light than this is not followed while it dies
    near_threshold: float = -0.02  # the growth at which the light is followed again; twice this, to stop following it
    at_threshold: float = -1e-3  # a probe cannot tell a higher growth from none
    dark_approach: float = 0.125  # the share of the way to the threshold that one dark step may go
    most_margin: float = 2.0  # a growth below minus this says little of how soon it will rise
    loss_slope: float = 4.0  # the most by which an edge changes the growth while it moves by its Fresnel length
    first_probes: int = 16  # round trips of the probe, when the light has just gone
    later_probes: int = 2  # and in each later step
    probed_lifetimes: int = 4  # of a photon, for which a probe runs near the threshold, so that one mode stands out
    probe_noise: float = 1e-3  # of the probe's power, added on each trip so that it holds every mode

    # The light on moving bodies. Their spacings are in Fresnel lengths of the motion.
    block: int = 32  # steps between two measurements
    cavity_spacing: float = 1 / 32  # of the masks in the cavity; their interpolation makes the loss ripple by 1e-4
    # The light on an edge grows e-fold in L = 1/3, so masks that are h apart measure (h / L)² / 12 too much of it.
    measuring_spacing: float = 1 / 16
    stray_spacing: float = 1 / 4  # stray light changes more slowly; a body near the beam is looked at so often too
    points_with_motion: int = 128  # across the window on level 0, which keeps the many masks cheap; the rest is rays

    # The errors. Two passes can agree by chance, so the scatter between the seeds of the reference runs is added.
    output_scatter: float = 0.01
    absorbed_scatter: float = 0.05
    exposure_scatter: float = 0.1
    # Differences that need no finer pass. The stated error always holds them.
    faint_output: float = 1e-3  # of the pump's energy; a smaller output is judged as if it were this much
    negligible_absorbed: float = 1e-4  # of the circulating energy, in that of an obstacle
    negligible_stray: float = 3e-3  # the same in stray light alone, which the coarsest grid makes too strong


TUNING = TimeTuning()
