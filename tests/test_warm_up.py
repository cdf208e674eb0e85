import subprocess
import sys

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from saltus.warm_up import warm_up
warm_up()
for name, module in list(sys.modules.items()):
    for kernel in vars(module).values() if name.startswith("saltus.") else ():
        if isinstance(kernel, Dispatcher) and kernel.stats.cache_path and kernel.py_func.__module__ == name:
            used_inside = any(
                kernel.__name__ in other.py_func.__code__.co_names
                for each in sys.modules.copy().values() if each.__name__.startswith("saltus.")
                for other in vars(each).values() if isinstance(other, Dispatcher)
            )
            signatures = {*kernel.signatures, *kernel.inlined.signatures}
            if len(signatures) > 1 or not (kernel.signatures or used_inside):
                print(name, kernel.__name__, signatures)
"""


def test_warming_up_compiles_every_kernel_once():
    assert subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stdout == ""
