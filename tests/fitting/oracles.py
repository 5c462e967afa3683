"""The checks behind oracles.rs."""

import json
import sys

import numpy as np
import reference as ref
from acceptance import BINARY, COUPLING, HERE, Device, run


def field_solver():
    device = Device(HERE / "devices/wire-array.toml", 0)
    solved = dict(np.load(HERE / "devices/wire-array-solved.npz"))
    solved["v"][:, device.dead] = 0
    np.savez("solved.npz", **solved)
    model = device.physical(device.users, None)
    np.savez("model.npz", r0=device.physical(device.feeds, None)["h0"], **model)
    score = json.loads(run(BINARY, "evaluate", "solved.npz", "--model", "model.npz", "--json")[0])
    assert min(score["zeta_db"], score["reflections"]["zeta_db"]) >= 80, score
    predicted = ref.predict(model, solved["v"])
    assert abs(score["zeta_db"] - ref.zeta_db(solved["h"], predicted)) < 1e-4, score
    assert abs(score["nmse_db"] - ref.nmse_db(solved["h"], predicted)) < 1e-4, score


def numpy_estimators():
    device = Device(HERE / "devices/cavity.toml", 0)
    # A part of the antenna keeps RBF small.
    device.elements, device.m, device.dead = device.elements[:30], 30, []
    truth = device.physical(device.users, None)
    v, unseen = device.random(1000), device.random(100)
    h, omega = device.meter(truth)(v), ref.omegas(v, *(truth[key] for key in COUPLING))
    np.savez("data.npz", v=v, h=h)
    theirs = {
        "btals1": zip(("h0", "a", "b"), ref.btals1_tuned(h, omega), strict=True),
        "btals2": zip("ab", ref.btals2(h, omega, truth["h0"]), strict=True),
        "rbf": zip("ab", ref.rbf(h, omega, truth["h0"]), strict=True),
        "btals3": zip(("h0", "a"), ref.btals3(h, omega, truth["b"]), strict=True),
        "btals4": [("a", ref.btals4(h, omega, truth["b"], truth["h0"]))],
    }
    # Closed forms agree to rounding. Iterations stop at different points, far below the noise, and
    # RBF weights its blocks in another gauge.
    least_agreement_db = {"btals1": 70, "btals2": 70, "rbf": 50, "btals3": 150, "btals4": 150}
    for method, fitted in theirs.items():
        fitted = dict(fitted)
        np.savez("known.npz", **{key: truth[key] for key in truth if key not in fitted})
        run(BINARY, "estimate", "data.npz", "--known", "known.npz", "--method", method, "-o", "m.npz")
        ours = ref.predict(dict(np.load("m.npz")), unseen)
        agreement_db = -ref.nmse_db(ref.predict(truth | fitted, unseen), ours)
        assert agreement_db > least_agreement_db[method], (method, agreement_db)


globals()[sys.argv[1]]()
