import subprocess
import sys

SCRIPT = """
import sys
from numba.extending import is_jitted
from saltus.numerics.compiler.jit import Kernel
from saltus.warm_up import warm_up
warm_up()
compiled = {
    each
    for name, module in sys.modules.copy().items() if name.startswith("saltus.")
    for each in vars(module).values() if isinstance(each, Kernel) or is_jitted(each)
}
used_inside = {name for each in compiled for name in each.__wrapped__.__code__.co_names}
kernels = [each for each in compiled if isinstance(each, Kernel)]
assert len(kernels) > 50
for kernel in kernels:
    signatures = {*kernel.dispatcher.signatures, *kernel.inlined.signatures}
    if len(signatures) > 1 or not (kernel.dispatcher.signatures or kernel.__name__ in used_inside):
        print(kernel.__module__, kernel.__name__, signatures)
"""


def test_warming_up_compiles_every_kernel_once():
    assert subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stdout == ""
