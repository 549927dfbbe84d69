"""What each kind of fitter can do. Nothing else asks for a problem's kind."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Abilities:
    fitter: str  # module:class
    closed_form: bool = False  # a fit is optimal by construction, and takes next to no time
    stored: bool = True  # the run directory holds all that a fit needs; otherwise the caller does
    profiles: bool = True  # it can hold a parameter fixed
    simulates: bool = False  # a PEtab problem, on which other simulators give second opinions
    libraries: tuple[str, ...] = ()  # whose versions a report states


ABILITIES = {
    "petab": Abilities(
        "boundsel.ode.fitter:OdeFitter",
        simulates=True,
        libraries=("petab", "amici", "pypesto", "fides", "libroadrunner"),
    ),
    "linear": Abilities("boundsel.fitters.regression:LinearFitter", closed_form=True),
    "logistic": Abilities("boundsel.fitters.regression:LogisticFitter", closed_form=True),
    "custom": Abilities("boundsel.fitters.custom:CustomFitter", stored=False, profiles=False),
}
