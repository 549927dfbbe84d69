import subprocess
import sys

SCRIPT = """
import sys
from boundsel.deferred import defer_libraries
defer_libraries()
from scipy import optimize, special
from scipy.optimize import brentq, minimize
print(round(special.chdtrc(2, 2), 6), round(brentq(lambda x: x * x - 2, 0, 2), 6))
print(round(minimize(lambda x: (x[0] - 3) ** 2, [0]).x[0], 3), special.gamma(5))
print(optimize.brentq is brentq)
"""


def test_a_deferred_package_gives_its_own_names_and_then_all_others():
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert printed.split() == ["0.367879", "1.414214", "3.0", "24.0", "True"]
