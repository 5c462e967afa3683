"""Measure an antenna, check its model and steer a beam: python campaign.py CAMPAIGN.toml"""

import sys

import numpy as np

import dmalab

with dmalab.connect() as lab:
    run = lab.run(sys.argv[1])  # shows a progress bar
    data, model = run.data(), run.model()
    print(f"v {data.v.shape}, h {data.h.shape}, zeta {run.detail().run.fit.zeta_db:.1f} dB")

    beam = run.optimize(user=1, feed=1, apply=True)
    h = model.predict(beam.control)  # users × feeds
    print(f"gain: predicted {np.abs(h[0, 0]) ** 2:.4g}, measured {beam.measured_gain:.4g}")
