"""Several causes, and predictions in time. The figures are from R's cmprsk 2.2-11 and survival 3.5-3."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli import main
from smisis._core.families import drawing
from smisis.sklearn import ISISSelector

ROW = np.arange(120)
DATA = pd.DataFrame({"x": np.sin(ROW * 1.7), "z": np.cos(ROW * ROW)})
DATA["time"] = np.ceil(3 * np.exp(1 - DATA.x + np.sin(ROW * 5.3)))
DATA["status"] = np.array([1, 0, 2, 1, 3, 1, 0])[(ROW * 3 + (DATA.x > 0)) % 7]
NEW = {"x": 0.5, "z": -0.5}
# crr(time, status, cbind(x, z)): coefficients, standard errors, log pseudo-likelihood
CRR = [0.3830251819, 0.0320590574, 0.1906643823, 0.2056390843, -236.2808963639]


def kept(family="fine_gray", data=DATA, left="Surv(time, status)", **options):
    return smisis.isis(f"{left} ~ x + z", data, family, keep="x + z", **options)


def figures(res):
    return [*res.params, *res.bse, res.llf]


def labelled(*labels):
    return DATA.assign(status=np.array(labels)[DATA.status])


def test_fine_gray_agrees_with_cmprsk(tmp_path):
    res = kept()
    res.to_json(tmp_path / "fit.json")
    unpickled = pickle.loads(pickle.dumps(res))
    for one in (res, unpickled, smisis.read_json(tmp_path / "fit.json")):
        assert_allclose(figures(one), CRR, atol=1e-7)
        assert_allclose(
            one.predict(NEW, "cumulative_incidence", times=[0, 5, 20]), [[0, 0.194778064, 0.472510238]]
        )
        assert one.predict(NEW, "median").tolist() == [21]
    assert_allclose(unpickled.score_residuals, res.score_residuals)
    assert_allclose(kept(cov_type="nonrobust").bse, [0.1894565505, 0.1969284968])  # crr's invinf


def test_strata_agree_with_survivals_finegray():
    # coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z + strata(site),
    # weights = fgwt), on finegray's rows by stratum
    res = kept(data=DATA.assign(time=DATA.time + np.sin(ROW) / 3), strata=ROW % 2)
    assert_allclose(res.params, [0.3998551768, 0.0335561147], atol=1e-7)


@pytest.mark.parametrize("strata", [None, ROW % 2, np.minimum(ROW // 10, 6)])
def test_score_residuals_are_the_derivatives_in_the_weights(strata):
    """Censoring's part is that of Nelson and Aalen's estimate, which is close to Kaplan and Meier's."""
    rows = kept(data=DATA.assign(time=DATA.time + np.sin(ROW) / 3), strata=strata)._record.rows
    design, sample = np.ascontiguousarray(rows.exog.T), rows.sample
    gradient = rows.objective.expand_one(rows.eta, design)[1]
    slopes = [
        rows.family._objective(replace(sample, var_weights=1 + 1e-6 * (row == ROW))).expand_one(
            rows.eta, design
        )[1]
        for row in ROW
    ]
    expected = (np.array(slopes) - gradient).T / 1e-6
    assert_allclose(rows.objective.row_scores(rows.eta, design)[:, 0], expected, atol=0.02)


def test_a_cause_specific_hazard_agrees_with_coxph():
    expected = [1.6056267464, 0.1185962435, 0.4948433120, 0.3808186242, -54.8581029131]  # of status == 2
    assert_allclose(figures(kept(smisis.Cox(cause=2))), expected, atol=1e-7)
    assert_allclose(figures(kept(smisis.Cox(cause="b"), labelled("w", "a", "b", "c"))), expected, atol=1e-7)
    ones_and_twos = DATA.assign(status=np.where(DATA.status == 2, 1, 2))  # not R's coding, with a cause
    assert_allclose(figures(kept(smisis.Cox(cause=1), ones_and_twos)), expected, atol=1e-7)


def test_median_times_agree_with_survfit():
    res = kept("cox", DATA.assign(status=DATA.status > 0, site=ROW % 2), strata="site")
    new = pd.DataFrame({"x": [0.5, -1, -6, np.nan], "z": 0, "site": [0, 1, 1, 0]})
    assert_allclose(res.predict(new, "median"), [8, 33, np.inf, np.nan])
    curves = (res.predict(new[:3], which, times=[3, 9]) for which in ("survival", "cumulative_incidence"))
    assert_allclose(sum(curves), 1)


def test_the_plotted_incidence_is_cumincs():
    ax, status = Figure().subplots(), np.minimum(DATA.status, 2).to_numpy()
    drawing.aalen_johansen(ax, 0 * ROW, ["all"], DATA.time.to_numpy(), status, np.ones(120))
    times, values = ax.lines[0].get_data()
    assert_allclose(values[np.searchsorted(times, [5, 20], "right") - 1], [0.17171300012, 0.41104503494])


def test_other_spellings_of_the_status():
    words = labelled("well", "relapse", "death", "other")
    for family, data in (
        (smisis.FineGray("relapse"), labelled("Censored", "relapse", "death", "other")),
        (smisis.FineGray("relapse", censored="well"), words),
        (smisis.FineGray(7, censored=2), labelled(2.0, 7.0, 0.0, 1.0)),
        (smisis.FineGray(), DATA.astype({"status": "category"})),
    ):
        assert_allclose(figures(kept(family, data)), CRR, atol=1e-7)
    selector = ISISSelector(smisis.FineGray("relapse", "well")).fit(
        DATA[["x", "z"]], words[["time", "status"]]
    )
    assert selector.results_.llf == smisis.isis("Surv(time, status) ~ .", DATA, "fine_gray").llf


def test_an_unclear_status_is_refused_or_warned_of():
    with pytest.raises(ValueError, match=r"Cox\(cause=1\) or FineGray"):
        kept("cox")
    with pytest.raises(ValueError, match=r"Cox\(cause=1\) or FineGray"):
        kept("cox", labelled("censored", "a", "b", "c"))
    with pytest.raises(ValueError, match="cause=1 is no status"):
        kept(data=labelled("censored", "a", "b", "c"))
    with pytest.raises(ValueError, match="unclear which status"):
        kept(smisis.FineGray("b"), labelled("w", "a", "b", "c").astype({"status": "category"}))
    with pytest.raises(ValueError, match="both the cause and a censored time"):
        kept(smisis.FineGray(0))
    with pytest.warns(ValueWarning, match="no time counts as censored"):
        kept(data=labelled(2, 1, 3, 3))
    with pytest.raises(ValueError, match="never saw"):
        kept(tune=labelled(0, 1, 2, 9))


def test_what_a_model_does_not_give_is_refused():
    with pytest.raises(ValueError, match="cumulative_incidence"):
        kept().predict(which="survival")
    with pytest.raises(ValueError, match="FineGray"):
        kept(smisis.Cox(cause=1)).predict(which="cumulative_incidence")
    with pytest.raises(ValueError, match="late entry"):
        kept(data=DATA.assign(start=0), left="Surv(start, time, status)")


def test_the_whole_column_decides_how_a_status_is_coded():
    coded = labelled(1, 2, 1, 1)
    for options in ({"subset": coded.status == 1}, {"freq_weights": 2 - coded.status}):
        with pytest.raises(ValueError, match="censored on every row"):
            kept("cox", coded, **options)
    with pytest.raises(ValueError, match="censored on every row"):
        kept("cox", coded.assign(time=coded.time.where(coded.status == 1)))
    events = coded.status == 2
    assert kept("cox", coded, subset=events).llf == kept("cox", coded[events].assign(status=1)).llf
    with pytest.raises(ValueError, match="competing causes"):  # 1 is no censored time beside a 0
        kept("cox", subset=DATA.status.isin([1, 2]))
    assert kept("cox", subset=DATA.status < 2).llf == kept("cox", DATA[DATA.status < 2]).llf
    uncensored = kept(smisis.FineGray("a"), labelled("censored", "a", "b", "b"), subset=DATA.status > 0)
    assert uncensored.llf == kept(smisis.FineGray(censored=0), DATA[DATA.status > 0]).llf


@pytest.mark.parametrize(
    ("family", "effect", "plot"),
    [
        (smisis.FineGray(), "Subdistribution hazard ratio", "Aalen-Johansen"),
        (smisis.Cox(cause=1), "Cause-specific hazard ratio", "Nelson-Aalen"),
    ],
)
def test_the_hidden_term_is_found_and_the_report_suits_the_model(family, effect, plot, tmp_path):
    res = smisis.isis("Surv(time, status) ~ .", smisis.datasets.simulate("competing2", p=200, rng=0), family)
    assert res.selected == ["x1", "x2", "x3", "x4"]
    res.report(tmp_path / "fit.html", include=[res.cross_validate(2, rng=0)])
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert effect in page
    assert plot in page


def test_simulated_causes_follow_the_model():
    data = smisis.datasets.simulate("independent", n=20_000, p=1, coef=[0.7], family=smisis.FineGray(), rng=0)
    res = smisis.isis(data.attrs["formula"], data, "fine_gray")
    assert_allclose(res.params, 0.7, atol=0.04)
    assert_allclose(res.predict({"x1": 0}, "cumulative_incidence", times=1), (1 - np.exp(-1)) / 2, atol=0.015)


def test_the_command_names_a_cause_and_predicts_in_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labelled("well", "relapse", "death", "other").to_csv("data.csv", index=False)
    pd.DataFrame([NEW]).to_csv("new.csv", index=False)
    family = ["--family", "fine-gray", "--cause", "relapse", "--censored", "well"]
    assert main(["Surv(time, status) ~ .", "data.csv", *family, "--keep", "x + z", "--save", "fit.json"]) == 0
    assert (
        main(["--load", "fit.json", "--predict", "new.csv", "--predictions", "out.csv", "--times", "5,20"])
        == 0
    )
    found = pd.read_csv("out.csv")[["median", "cumulative_incidence[5]", "cumulative_incidence[20]"]]
    assert_allclose(found, [[21, 0.194778064, 0.472510238]])


def test_a_first_level_is_taken_for_censoring_with_a_warning():
    data = labelled("well", "a", "b", "b")
    data["status"] = pd.Categorical(data.status, ["well", "a", "b"])
    with pytest.warns(ValueWarning, match="'well' .* was taken for a censored time"):
        guessed = kept(smisis.FineGray("a"), data)
    named = kept(smisis.FineGray("a", censored="well"), data)
    assert guessed.llf == named.llf
    assert "was taken for" not in " ".join(named.notes)


def test_the_command_points_a_third_status_to_its_own_flags(tmp_path, capsys):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    command = ["Surv(time, status) ~ .", str(tmp_path / "data.csv"), "--family"]
    assert main([*command, "cox"]) != 0
    assert "--cause 1 with --family cox or --family fine-gray" in capsys.readouterr().err
    assert main([*command, "fine-gray", "--cause", "1"]) == 0
