"""Cox, multinomial, Huber, exponential and users' losses against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import huber

import smisis
from smisis._core.families import kernels

N = 120


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("extras", [False, True])
def test_cox_gains(ties, extras, rng):
    X = rng.normal(size=(N, 5))
    time, event = np.ceil(6 * rng.exponential(np.exp(-X[:, 0]))), rng.random(N) < 0.7
    options = {"strata": rng.integers(0, 3, N), "offset": rng.normal(size=N) / 3} if extras else {}
    repeats = rng.integers(1, 4, N) if extras else np.ones(N, int)
    rows = np.repeat(np.arange(N), repeats)

    def loglike(columns):
        given = {name: values[rows] for name, values in options.items()}
        model = sm.PHReg(time[rows], X[rows][:, columns or [0]], event[rows], ties=ties, **given)
        return model.loglike(model.fit().params if columns else np.zeros(1))

    model = smisis.ISIS(np.c_[time, event], X, smisis.Cox(ties), freq_weights=repeats, **options)
    for kept in ([], [0]):
        gains = model.screen(keep=["x1"] if kept else None).ranking.gain
        for j in range(len(kept), 5):
            assert gains[f"x{j + 1}"] == pytest.approx(
                loglike([*kept, j]) - loglike(kept), rel=1e-6, abs=1e-7
            )


def test_multinomial_gains(rng):
    X = rng.normal(size=(N, 5))
    y = (np.c_[X[:, :2], np.zeros((N, 2))] + rng.gumbel(size=(N, 4))).argmax(axis=1)

    def loglike(columns):
        return sm.MNLogit(y, np.c_[np.ones(N), X[:, columns]]).fit(disp=False).llf

    for kept in ([], [0]):
        gains = smisis.ISIS(y, X, "multinomial").screen(keep=["x1"] if kept else None).ranking.gain
        for j in range(len(kept), 5):
            assert gains[f"x{j + 1}"] == pytest.approx(
                loglike([*kept, j]) - loglike(kept), rel=1e-6, abs=1e-7
            )


class LogCosh(smisis.Loss):
    def value(self, y, eta):
        return np.logaddexp(eta - y, y - eta) - np.log(2)

    def gradient(self, y, eta):
        return np.tanh(eta - y)


@pytest.mark.parametrize(
    ("family", "by_row"),
    [
        (smisis.Huber(scale=0.8), lambda y, eta: huber(1.345 * 0.8, y - eta)),
        (smisis.ExponentialLoss(), lambda y, eta: np.exp(-y * eta)),
        (LogCosh(), lambda y, eta: np.log(np.cosh(y - eta))),
    ],
)
def test_pointwise_utilities(family, by_row, rng):
    X = rng.normal(size=(N, 4))
    y = X[:, 0] + rng.standard_t(3, N)
    y = np.sign(y) if family.classifies else y
    utilities = smisis.ISIS(y, X, family).screen().ranking.utility
    for j, x in enumerate(X.T):
        least = minimize(lambda b, x=x: by_row(y, b[0] + b[1] * x).mean(), [0, 0], tol=1e-10).fun
        assert utilities[f"x{j + 1}"] == pytest.approx(least, rel=1e-7)


def test_a_users_loss_finds_the_hidden_variable():
    data = smisis.datasets.simulate("linear2", n=200, p=300, errors="t2", rng=1)
    assert smisis.isis("y ~ .", data, LogCosh()).selected == ["x1", "x2", "x3", "x4"]


@pytest.mark.parametrize(
    ("method", "faulty", "message"),
    [
        ("gradient", lambda self, y, eta: np.tanh(y - eta), "not the derivative"),
        ("value", lambda self, y, eta: np.logaddexp(eta - y, y - eta).sum(), "Do not sum"),
        ("value", lambda self, y, eta: np.logaddexp(eta - y, y - eta) - 5, "negative"),
    ],
)
def test_a_faulty_loss_is_refused(method, faulty, message, rng):
    loss = type("Faulty", (LogCosh,), {method: faulty})
    with pytest.raises(ValueError, match=message):
        smisis.ISIS(rng.normal(size=N), rng.normal(size=(N, 3)), loss).fit()


def test_vectorized_exp_and_log(rng):
    for x in rng.uniform(-700, 700, 500):
        assert kernels.exp(x) == pytest.approx(np.exp(x), rel=1e-13, abs=0)
        assert kernels.log(np.exp(x)) == pytest.approx(x, rel=1e-14)
    assert kernels.log(1 + 1e-9) == pytest.approx(np.log(1 + 1e-9), rel=1e-14)
