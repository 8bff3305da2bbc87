"""Run in fits_warp's own environment: its model's prediction at some pixels, for each smoothing.

Each line of input is a JSON list: PAIRS, IMAGE, PIXELS.npy, OUT.npy and the smoothings. The answer
is a line with the CPU seconds that the models took.
"""

import json
import logging
import sys
import time
from pathlib import Path

import numpy as np
from da_fits_warp.da_fits_warp import make_pix_models

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for words in map(json.loads, sys.stdin):
        pairs, image, pixels, out = map(Path, words[:4])
        x, y = np.load(pixels).T + 1  # it counts pixels from one
        start = time.process_time()
        models = (make_pix_models(pairs, fitsname=image, smooth=float(s)) for s in words[4:])
        np.save(out, [np.c_[x - 1 + m.dx(x, y), y - 1 + m.dy(x, y)] for m in models])
        print(time.process_time() - start, flush=True)
