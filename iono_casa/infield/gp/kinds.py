"""The constants that the components share with `kernels`, which is slow to import.

Numba notices a change only in `kernels` itself, so edit that file too when one of these changes.
"""

SCREEN, WAVE, FREE = range(3)
# Six octaves reach 1/32 of the widest scale. More would follow finer detail at more cost for each
# pair of points. `kernels._screen` is unrolled for this number.
N_SCALES = 6
