"""Survival responses in their many forms. The reference figures are from R's survival 3.5-3."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis.sklearn import ISISSelector

ROW = np.arange(60)
DATA = pd.DataFrame(
    {"x": np.sin(ROW * 1.7), "z": np.cos(ROW * ROW), "start": ROW * 7 % 5, "event": (ROW % 5 != 1) * 1}
)
DATA["time"] = np.ceil(np.exp(1 - DATA.x + np.sin(ROW * 5.3)))
LATE = DATA.assign(stop=DATA.start + DATA.time, site=ROW % 2, sex=ROW // 2 % 2)
PLAIN = DATA.drop(columns="start")


def late(ties="efron", **options):
    formula = "Surv(start, stop, event) ~ x + z"
    return smisis.isis(formula, LATE, smisis.Cox(ties), keep="x + z", cov_type="nonrobust", **options)


def plain(data, left="Surv(time, event)", **options):
    return smisis.isis(f"{left} ~ x + z", data, "cox", **options)


@pytest.mark.parametrize(
    ("ties", "estimates", "residuals", "survival"),
    [
        (
            "efron",
            [1.10917466, -0.02228702, 0.25889294, 0.22086481, -129.67151431],
            [0.55094952, -0.46309262, 0.77242469],
            [0.39702276, 0.15101175],
        ),
        (
            "breslow",
            [0.97741535, -0.01476188, 0.25215070, 0.21833385, -135.76439117],
            [0.52072489, -0.38846957, 0.71425005],
            [0.44986321, 0.19659697],
        ),
    ],
)
def test_late_entry_agrees_with_r(ties, estimates, residuals, survival):
    fit = late(ties)
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose([*one.params, *one.bse, one.llf], estimates, atol=1e-6)
        assert_allclose(one.martingale_residuals[:3], residuals, atol=1e-6)
        curve = one.predict({"x": 0.5, "z": -0.5}, which="survival", times=[3, 6])
        assert_allclose(np.ravel(curve), survival, atol=1e-6)
    assert_allclose(fit.refit.params, estimates[:2], atol=1e-5)


def test_several_strata_agree_with_r():
    fit = late(strata=["site", "sex"])
    expected = [1.22339374, -0.08694837, 0.29121607, 0.23899786, -67.78876396]
    assert_allclose([*fit.params, *fit.bse, fit.llf], expected, atol=1e-6)
    curves = fit.predict(LATE[:1], which="survival", times=[4])
    assert_allclose(curves, fit.predict(which="survival", times=[4])[:1])


def test_a_follow_up_cut_in_two_selects_the_same():
    first = PLAIN.assign(start=0.0, stop=PLAIN.time / 3, event=0)
    cut = pd.concat([first, PLAIN.assign(start=first.stop, stop=PLAIN.time)], ignore_index=True)
    fit = plain(cut, "Surv(start, stop, event)")
    assert fit.selected == ["x"]
    assert_allclose(fit.params, plain(PLAIN).params, atol=1e-5)
    by_person = plain(cut, "Surv(start, stop, event)", keep="x", groups=np.tile(ROW // 2, 2))
    assert_allclose(by_person.bse, plain(PLAIN, keep="x", groups=ROW // 2).bse, rtol=1e-4)
    with pytest.raises(ValueError, match="must stop after it starts"):
        plain(cut, "Surv(stop, start, event)")


def test_other_spellings_of_one_response():
    expected, clock = plain(PLAIN), 100 * np.abs(np.sin(ROW))
    for change in (
        {"time": pd.to_timedelta(PLAIN.time, unit="D")},
        {"time": (clock + PLAIN.time) - clock},
        {"event": np.where(PLAIN.event, "1:DECEASED", "0:LIVING")},
    ):
        assert plain(PLAIN.assign(**change)).llf == pytest.approx(expected.llf)
    from_r = PLAIN.rename(columns={"time": "y.time", "event": "y.status"})
    assert smisis.isis("y ~ .", from_r, "cox").llf == pytest.approx(expected.llf)
    y = np.rec.fromarrays([PLAIN.event == 1, PLAIN.time], names="status,days")
    assert smisis.ISIS(y, PLAIN[["x", "z"]], "cox").fit().llf == pytest.approx(expected.llf)
    assert ISISSelector(family="cox").fit(PLAIN[["x", "z"]], y).results_.llf == pytest.approx(expected.llf)


@pytest.mark.parametrize(
    "copy", [PLAIN.time / 30.4, np.log(PLAIN.time), 1 - PLAIN.event, np.where(PLAIN.event, "dead", "alive")]
)
def test_a_copy_of_the_time_or_the_event_is_named(copy):
    with pytest.warns(ValueWarning, match="'leak' copies the response"):
        smisis.ISIS.from_formula("Surv(time, event) ~ .", PLAIN.assign(leak=copy), "cox")


def test_a_copy_is_also_named_where_it_cannot_be_looked_for_beforehand():
    columns = sparse.csc_array(np.column_stack([PLAIN.z, 7 * PLAIN.time]))
    with pytest.warns(ValueWarning, match="'x2' copies the response"):
        smisis.isis("Surv(time, event) ~ .", PLAIN, "cox", columns=columns)


def test_a_third_status_is_named():
    with pytest.raises(ValueError, match=r"'\[Not Available\]' marks neither"):
        plain(PLAIN.assign(event=np.resize(["0:LIVING", "1:DECEASED", "[Not Available]"], 60)))
    status = np.where(ROW < 3, "unknown", np.where(PLAIN.event, "dead", "alive"))
    with pytest.warns(ValueWarning, match="'unknown'.* counts as censored"):
        smisis.ISIS.from_formula('Surv(time, status == "dead") ~ x', PLAIN.assign(status=status), "cox")
    with pytest.raises(ValueError, match="An event is 1 or True"):
        plain(PLAIN.assign(event=ROW % 3))


def test_risks_beyond_floating_point_are_pointed_out():
    far = PLAIN.assign(x=PLAIN.x + 2000)
    with pytest.warns(ValueWarning, match='which="linear"'):
        plain(far).predict(far)
