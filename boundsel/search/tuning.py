"""The numbers that steer the search, and those that define its standard of evidence."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Evidence:
    """These decide what is called strong. `benchmarks evidence` holds them to their promise."""

    risk: float = 0.05  # that any fit is off by more than its margin; less costs more starts
    own_weight: float = 0.25  # the chance of a better optimum before any start; more asks for hits
    narrowing: float = 1.5  # it draws the known one's share to this power; more distrusts rare ones
    prior_misses: int = 8  # added to a model's starts, so that a few lucky ones say little
    unseen_if_smooth: float = 0.2  # the share of starts that an unseen optimum is taken to draw
    unseen_if_rugged: float = 0.04  # and once starts are known to end in different places
    unseen_spread: float = 0.1  # the share of a large proof's fits that such an optimum lies in
    hop_worth: float = 0.25  # of a new start, in looking for it; a fifth of the hops are new starts
    latitude: float = 2.0  # a miss up to this many times a fit's room still counts against it
    creeping: float = 100.0  # more polishes, that a fit which has not converged is taken to need
    rugged_share: float = 0.7  # a problem is rugged if, in some model, fewer starts than this
    rugged_miss: float = 0.5  # end this near its optimum


@dataclass(frozen=True)
class Tuning:
    """None of these can change the answer of a proof, only its cost."""

    attempts: int = 3  # at a model that fails, and at a repair; more give up later
    scores_kept: int = 512  # memory, against working them out again
    # Starts
    neighbour_distance: int = 3  # switches; warm starts from farther away seldom help
    neighbours: int = 2  # at each distance, if rugged; they refute more bounds than random starts
    promise: float = 1.0  # in NLL; a neighbour that fits so much better gives a second warm start
    elite: int = 6  # optima that every model tries; more spread a find sooner, at a start each
    elite_scanned: int = 200  # the best fits that they are chosen from
    elite_difference: float = 0.1  # of a parameter's size, at which two optima count as different
    perturbations: float = 0.5  # per independent start, in a hard model
    seldom: float = 0.15  # it is hard if a smaller share of its first starts reach its optimum
    patience: float = 0.6  # of a start that hops, per start so far; more end nearer the optimum
    most_patience: int = 25
    hard_growth: float = 1.3  # of a hard model's starts in one round; others double
    hops_per_perturbation: int = 6  # of patience; keeps their share of the effort once starts hop
    early_starts: int = 2  # of the superset, for a first ranking; more give a better one, later
    first_starts: float = 0.15  # of the run's number, for a new bound; more come by need
    # Further starts
    first_look: int = 20  # starts for a refuted model, before its miss rate sets others' effort
    least_return: float = 0.3  # of the best risk per effort; with more, rounds serve fewer fits
    most_rounds: int = 50  # times the run's number of starts, for one fit in one call
    failing_rounds: int = 4  # likewise, while all of them fail
    most_polishes: int = 10  # of a fit that does not converge
    most_news: int = 5  # rounds in which a fit only tries new elite optima
    reserves: tuple[float, ...] = (0.25, 0.5, 1.0)  # margins in NLL; a wider one needs more bounds
    rounds_before_branching: int = 2  # fewer would judge the miss rates on too few starts
    branches: float = 5.0  # the fits that are expected to take the place of a thin bound
    # Local search
    local_share: float = 0.4  # of all models fitted, while it finds nothing
    moves_tried: int = 6  # from one model; more escape further, at a fit each
    hope: float = 0.5  # a move predicted to lose less on the criterion is worth a fit
    restarts: float = 0.3  # of the perturbations begin at a random point,
    crossings: float = 0.45  # and this share at two good models; the rest begin at one
    leaders: int = 12  # good models to choose from
    leaders_scanned: int = 400  # the best models, that they are chosen from
    apart: int = 4  # switches; a leader differs from each better one in more
    most_banned: int = 3  # of a model's switches, in one perturbation
    draws: int = 20  # of a perturbation, until one fits something
    most_swaps: int = 300  # that are fitted around a new best model
    spare_searches: int = 64  # at once, on idle workers; more would mostly repeat each other
    spare_above: int = 1 << 14  # models; in a smaller space they would only delay the proof
    # Probes
    growing: int = 20  # at once; more would mostly aim at the same models
    nearness: float = 0.15  # an open model counts this much less for each switch that a probe lacks
    spend: float = 0.85  # of its room, by one step; more gives larger bounds and more backtracks
    small_gain: float = 0.4  # gains that are small against this share of the room count as equal
    backtracks: int = 1  # after more, a probe that has grown at all is confirmed as it is
    worth: float = 0.05  # more of the sampled open models, that a step must cover
    surplus: float = 1.1  # of the loss that blocks must add up to; common parameters undo some
    # Long searches
    long: int = 150  # fits; after fewer, a proof that is nearly done would pay for being stoppable
    far: float = 10.0  # thresholds to go, from which the shares below are whole
    very_long: int = 1000  # fits; after more, the proof is far off even with fewer to go
    stride: float = 0.05  # of the gap; no interim threshold is lower
    exploring: float = 0.5  # of the effort, for a better model, while the best keeps changing
    least_exploring: float = 0.25  # and when it no longer does
    examining: float = 0.3  # of the effort, for sounder bounds
    firming: int = 10  # large bounds, of which the one that lacks fewest starts is made firm
    firming_turns: int = 4  # all but one in so many examinations narrow the firm gap
    queue: float = 0.1  # of the needy fits, that are examined before all are ranked again


EVIDENCE, SEARCH = Evidence(), Tuning()
