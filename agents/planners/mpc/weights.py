"""What the MPC trades against what."""

from typing import NamedTuple


class Weights(NamedTuple):
    """Costs, in units of straying 1 m/s² from the reference acceleration for 1 s.

    They were fitted together with the schedule and the lunges: see docs/agents.md.
    """

    # The effort of a drive.
    jerk: float = 0.42  # per (m/s³)² and s
    swerve: float = 1.2  # per (m/s²)² and s
    offset: float = 0.74  # per m² and s, and past 1 m per m
    far: float = 2.0  # per m² past the next lane, and s
    oncoming: float = 0.7  # per m on the oncoming traffic's side, and m driven there
    cornering: float = 40.0  # per m/s² and s past what is comfortable sideways
    urgent: float = 26.0  # for leaving what is comfortable
    kerb: float = 30.0  # per m of missing room at a road edge, and s
    offroad: float = 5000.0  # per s
    overshoot: float = 2.5  # per m² past the goal, and s
    lateness: float = 200.0  # for losing the whole trip
    stuck: float = 900.0  # likewise, behind someone who has halted
    boxed: float = 1000.0  # and more, for getting too close behind them to steer round
    trespass: float = 100.0  # per m and s in the way of other traffic, to get round them
    astray: float = 60.0  # per s and share of the trip beside the route, close to the goal
    red_light: float = 140.0
    # Traffic, if the forecast comes true.
    tightness: float = 13.5  # per s
    harm: float = 890.0  # of a gentle contact at fault
    blameless: float = 0.67  # the share of that for being struck
    foresight: float = 1.07  # s over which the weight of the forecast falls by e
    brisk: float = 14.0  # m/s from which that grows with the ego's speed, as its time to stop does
    hindsight: float = 1.4  # s: the same for a follower, who is likely to give way
    pushed: float = 0.66  # the share of the tightness that counts for a follower
    heedless: float = 4.0  # times its chance that a follower of a late ego keeps its pace
    bolting: float = 0.11  # the share of the harm ahead that is charged for trying to beat it
    hesitation: float = 0.16  # and, if it is alarming, for each m/s that is not braked off
    flinch: float = 0.62  # times that, if it is only feared to come across
    pointing: float = 120.0  # per s in which it would soon meet someone if it stopped steering
    room: float = 0.8  # m wanted all round
    headway: float = 0.52  # s wanted in a lane
    blur: float = 0.17  # m by which a forecast may be off
    drift: float = 1.0  # m/s more for one who crosses the ego's way
    # Traffic, if it does not.
    risk: float = 2200.0  # of a gentle contact at fault that no branch avoids
    branch: float = 0.42  # the share of a branch's own cost that counts, times its chance
    struck: float = 0.091  # the share of the risk for being struck
    halted: float = 0.6  # and for being met after stopping
    crawl: float = 0.35  # and where neither has any speed
    settled: float = 0.15  # that, for an ego that has stopped
    urgency: float = 1.4  # s over which the weight of a risk falls by e
    tail: float = 3.9  # the chance of a contact falls by e to this power at the tube's rim
    price: float = 1e9  # the most that all of this can cost
