"""The quadratic model of the NLL around an ODE fit, for the search to steer by."""

import numpy as np

from boundsel.fitting.records import Key, Scores
from boundsel.ode.objective.contract import Objective, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.multistart import ROUGH
from boundsel.ode.problem import Source


class Scorer:
    def __init__(self, source: Source) -> None:
        self._space, varied = source.space, source.varied
        switches = self._space.switches
        owners = {name: i for i, s in enumerate(switches) for name in s.parameters}
        frozen = {name for name, index in owners.items() if not switches[index].estimable}
        self._free = np.array([i for i, p in enumerate(varied) if p.name not in frozen], dtype=int)
        self._names = [varied[index].name for index in self._free]
        self._owner = np.array([owners.get(name, -1) for name in self._names], dtype=int)
        self._domain = Domain([varied[index] for index in self._free], source.relaxed)

    def at(self, objective: Objective, key: Key, theta: np.ndarray) -> Scores | None:
        objective.bind(self._free, self._domain)
        try:
            _, gradient, hessian = objective.evaluate(
                theta, ROUGH._replace(rtol=1e-7, hierarchical=False)
            )
        except SimulationFailed:
            return None
        domain, values, space = self._domain, theta[self._free], self._space
        point, nearest = dict(zip(self._names, values.tolist(), strict=True)), key.mask
        for index, switch in enumerate(space.switches):
            if key.mask >> index & 1:
                option = space.nearest_option(index, point) if len(switch.fixed) > 1 else 0
                nearest = space.switch_off(nearest, index, option)
        fixed = space.fixed(nearest)
        targets = np.array([fixed.get(name, point[name]) for name in self._names])
        # A rate that is off at zero is predicted along a straight line, a factor along its log.
        straight = ~domain.log | (targets <= 0)
        units = np.where(straight, domain.units(values, hessian), values)
        low, high, off = (
            np.where(straight, (target - values) / units, np.log(target / values))
            for target in (domain.low, domain.high, targets)
        )
        gradient, hessian = gradient * units, hessian * np.outer(units, units)
        kept = self._owner >= 0
        others = ~kept & ~domain.at_bound(values)
        own = hessian[others][:, others]
        own += np.diag(1e-2 + 1e-10 * own.diagonal())
        response = np.linalg.solve(own, hessian[others][:, kept])
        return Scores(
            self._owner[kept],
            gradient[kept] - gradient[others] @ response,
            hessian[kept][:, kept] - hessian[kept][:, others] @ response,
            low[kept],
            high[kept],
            off[kept],
        )
