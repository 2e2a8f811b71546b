"""Every threshold of the protection, with its unit and its reason.

The *rise* is how far the temperature is from the surroundings, in the direction in which the loop drives it.
A model's *reaction time* is for how long the reading runs on after the output has changed.
`protection.patience` multiplies each time that is marked as a wait.
"""

import math
from typing import NamedTuple

# Layer 1: which readings to believe.

SENTINEL_REACH = 2.0  # K; an error value this near the last reading is a temperature on its way through
JUMP_STEPS = 4.0  # recent steps; a fast plant moves far between readings, but not suddenly further
STEP_MEMORY = 0.95  # for each reading, so that "recent" means about twenty readings
HOTTEST = 1e6  # °C; a reading above this trips, but is no number to store or compute with
STALE_PERIODS = 3  # periods; a slow loop must survive one or two lost readings
SKIP_ALARM_TIME = 60.0  # s; a sensor that fails now and then gives one alarm, not one for each reading

# The sensor's noise and step.

SENSOR_STEPS = (0.01, 1.0)  # K; finer steps say nothing of a heater, and the coarsest is assumed at first
STEP_GROWTH = 1.05  # for each change; a thermistor's steps widen towards the ends of its range
NOISE_READINGS = 32  # readings over which the noise is averaged
NOISE_PER_TURN = 1.2  # the standard deviation of white noise, for each kelvin by which it turns back
LARGEST_TURN = 3.0  # times the change before; one jump against a quiet reading is no noise
BLUR = (1.5, 6.0)  # steps and standard deviations between the peaks and troughs of a steady reading
NOISY = 1.1  # steps; a reading that turns back by more has noise, and does not just sit between two steps
SILENT_READINGS = 100  # readings; a sensor whose noise exceeds its step turns back many times in so many
FROZEN_READINGS = 12  # repeats; fewer come from a sensor that updates more slowly than the loop

# Layer 2: the backstop.

ROOM = 21.0  # °C; the surroundings, where no reading has shown them
ROOM_RANGE = (5.0, 40.0)  # °C; a reading further on the loop's side is of a plant that is not at rest
INTEGRAL_TIMES = 3.0  # a wait; under a sound tuning, a change of the output shows well within so many
WAITS = (120.0, 21_600.0)  # s; a tuning that gives a wait outside these says little about its plant
UNTUNED_WAIT = 1800.0  # s, a wait; for manual, on-off and proportional control, long enough for a kiln
SILENT_WAIT = 30.0  # s, a wait; a transmitter may hold its value for a few seconds
HIGH = 0.9  # of the output that is allowed; a loop this near its limit has nothing more to give
IDLE = 0.02  # of full output; less heats nothing to speak of
PROPORTIONAL_HIGH = 0.2  # of full output; an operator, or a law with no integral, may ask for no more
PROGRESS = 1.0  # K beyond the noise; a heater that gains less in one wait is getting nowhere
COLD = 0.2  # of the rise; a plant that gets further than this is weak or loaded, and not broken
LEAST_REACH = 15.0  # K; full output is taken to move any plant this far
MOST_REACH = 40.0  # K; a higher setpoint proves no more, since it may be out of reach
FROZEN_OUTPUT = 0.25  # of full output; so much more output moves any reading by a step
REVERSED = 2.0  # times `ambient_swing`; no cold charge takes a heater further below the room
AMBIENT_DRIFT_TIME = 7200.0  # s in which the surroundings may move by `ambient_swing`
REBOUND_WAITS = 2.0  # waits; for so long, hot walls may bring the temperature back after a door has closed
BOILING = (-5.0, 2.0)  # K around `boiling_point`, for altitude, salt and the sensor's error

# Layer 3: the heat bound.


class Tolerances(NamedTuple):
    """How far a model may be off while the plant is healthy. The defaults are for a commissioned model."""

    loss: float = 0.55  # the share by which the loss may step up; a fan adds half
    power: float = 0.25  # the share that may be missing from the heat that warms; low mains take a fifth
    speed: float = 0.002  # of the rise each second, the most excused; a slip to 80 % in a minute is 0.0033
    charge: float = 0.0  # the share of the heat that warms which is excused beyond that speed
    fall: float = 0.04  # of the rise; a gap between model and reading, beyond the excuse, that is a fall
    forgiven: float = 0.1  # of the rise; a fall that stops short of this is taken for a load
    forgiven_load: float = 0.1  # likewise, for a fall that is no faster than a load could cause
    heat: float = 0.08  # the share of extra heat that covers the mains and the model's error
    odd_load: float = 3.2  # times the model's loss, for an alarm; one heat-up may fit half of the true loss
    most_load: float = 4.0  # times the model's loss; no more is learnt
    cold_load: float = 1.0  # likewise, in a plant that is cold, and not half way to where it was fitted
    reach: float = 1.0  # of the way from the last trusted temperature to the limit, after a deep fall
    cooling: float = 0.0  # times full power; so much more loss is excused while the heater is off
    stuck: float = 0.55  # of full power; less unexplained heat is taken for a hot load


COMMISSIONED = Tolerances()
# A transfer function, or a model learnt on the edge, has no walls and no radiation.
ROUGH = Tolerances(
    loss=0.7,
    power=0.6,
    speed=0.003,
    charge=0.6,
    fall=0.1,
    forgiven=0.3,
    forgiven_load=0.6,
    heat=0.3,
    odd_load=1.55,
    most_load=50,
    cold_load=2,
    reach=0.5,
)
# Until its heat-up is over, a learnt model knows neither loss nor coast, so only a deep drop counts.
UNFINISHED = ROUGH._replace(power=1.0, charge=1.0, fall=0.3, cold_load=math.inf, cooling=2.0, stuck=math.inf)

STEPS_PER_REACTION = 12  # steps of the model in its reaction time, which follow any transient
STEP_TIMES = (0.5, 5.0)  # s; these bound the work for each second, and the delay of the cap
MOST_STEPS = 40  # steps through the dead time or up to a peak; this bounds the work for each cap
PEAK_STEPS = 4  # steps in the element's lag, when the model looks ahead for its peak
HELD_STEPS = 2  # such steps for which the cap is held; a cap for one short step would chatter
LEAST_FALL = 1.0  # K beyond the noise; a draught moves a reading by less
COLD_RISE = 0.2  # of the limit's rise; until the plant gets this far, its charge may be of any size
COLD_POWER = 0.7  # the share of the heating that such a charge may take
PROVING_RISE = 0.5  # of the rise before a fall that tripped; a sensor that follows so far is in place
CAPPED_GAP = 0.25  # of a fall; the cap starts early, since the setpoint may be close to the limit
STANDSTILL_HEAT = 0.3  # extra heat while the reading stands still, as the model may then run alone for long
MOST_HEAT = 0.6  # the most extra heat; a model from one heat-up may have taken so much soak for loss
FROZEN_STEPS = 7.0  # steps of the sensor; under a drifting load a healthy reading dwells on one for long
TRACKING_ERROR = 2.0  # times the heat that was missing just before; the model may drift so fast by itself
ANSWER_REACTIONS = 3.0  # reaction times, a wait; by then any heat has shown, and any coast has ended
SHARED_HEAT = 0.3  # of the flow between zones; one heat-up may have fitted it so far off
HIDDEN_HEAT = 1.4  # times the heat that the model needs both to warm up and to hold; low mains need 1.23

# Judging a fall.

PARTED = 0.3  # of a fall; two predictions this far apart, beyond the noise, can be told from each other
NEAR = 1 / 3  # of the distance between them; a reading within this follows one and not the other
HONEST_COMPARISONS = 2  # in a row; a single one may be the last of a transient
REBOUND = 1 / 6  # of a fall, regained in a reaction time; a model drifts more slowly than a door closes
LOOSE_COMPARISONS = 3  # in a row; a trip needs more evidence, and the cap gives it time
SLIP_TIME = 60.0  # s; a small fall is forgiven only once it has stopped for this long
ABRUPT_TIME = 90.0  # s, also a wait; a slip is over within this, while a door or a cold load goes on pulling
MIXING = 0.03  # of the time in which the plant cools, a wait; by then a cold charge has mixed in
EARLY_SHARE = 0.6  # of a fall; a slip has made more of it by then, even if the model drifts afterwards
FANNED_CONTACT = 0.65  # a fan that starts while a door is open may leave this for good
LOADED_CONTACT = 0.54  # likewise, a fan and low mains together
DOOR_TIME = 900.0  # s, a wait; a door may stand open for this long
RETURNING_TIME = 300.0  # s; the cap may slow the return from an interlock for so long without an alarm
LOAD_FALLS = 3.0  # times the length of the fall, a wait; a cold load takes this long to warm through

# Learning a lasting load.

LEARNING_REACTIONS = 4.0  # reaction times; quicker learning would take transients for loads
LEAST_LEARNING_TIME = 30.0  # s; quicker learning would take a slip for a load
LEARNING_ERROR = 0.1  # of the heating; learning is slowed until the sensor's noise causes no more error
MOVING = 0.5  # of the loss; a heating that differs from it by more is moving the temperature
LEAST_FLOW = 0.05  # of full power; smaller flows are mostly noise and draughts
FACTORS = (0.02, 50.0)  # the learnt factors on power and loss stay within these
SETTLING = 4.0  # learning times, in which a change of the plant is learnt to 2 %

# Learning a model from a heat-up.

LEARNT_RISE = (3.0, 5.0)  # K, plus so many times the noise; a smaller rise gives no model
REFIT_GROWTH = 1.25  # the model is fitted again each time the rise, or the time, has grown by this factor
LEARNT_POINTS = 64  # entries; the record is thinned to half when it is full, which bounds the work of a fit
LAG_SHARES = tuple(0.8**power for power in range(1, 17))  # of the record's length: the lags that are tried
LAG_TIME = 2.5  # times the age of the first fit; by then the lags have shown, and the walls have not
AS_GOOD = 2.0  # times the least squared error; the model is too rough for the data to choose within this
MOST_MISFIT = 0.05  # of the rise, as a root mean square; a worse fit was spoilt by a door or a charge
LONGEST_COOLING = 10.0  # times the record's length; a slower loss cannot show in it
DEAD_SHARES = (0.25, 0.85)  # of each such lag are tried as dead time: for a block of metal, and for a pipe
ELEMENT_SHARE = 0.75  # of a lag whose place is unknown; in the element it stores heat, which is the safe side

# A second sensor, interlocks and the heater current.

OFFSET_WEIGHT = 0.2  # of each new difference between two sensors; five readings average out most noise
RETURN_TIME = 60.0  # s of good readings before the first sensor is used again, so a loose wire cannot flap
BLEND_TIME = 300.0  # s over which the controller is shown a change of sensor, so that it makes no bump
NO_CURRENT = 0.08  # of the rated current; one element of six on low mains still draws 0.15
LEAKAGE = 0.03  # of the rated current; a snubber and a transducer's zero error give less
HIGH_MAINS = 1.15  # times the rated current; mains 10 % high, and a cold element
LEAST_JUDGED = 0.05  # of full output; the mean current of less is lost in the transducer's zero error
CARRIED_CYCLES = 2.0  # relay cycles; a relay may go from one cycle behind its demand to one ahead
SETTLED_LAGS = 4.0  # of a transducer's lag, after which it shows a step to 2 %
LATE_PERIODS = 3.0  # periods; a sample may be one late, and one wrong sample proves nothing
LANDING = 1.0  # integral times; after a hold the setpoint returns with this lag, which a PID can follow
PLANNED_LANDING = 0.5  # likewise, for the thermal law; it gives its observer time to find the walls' heat
LANDED = 0.01  # K; a setpoint this near its target has arrived
