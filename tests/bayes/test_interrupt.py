"""Chains run in short calls, so that Ctrl-C is soon answered."""

import threading

import pytest

import jaxvbgf as vb
from jaxvbgf.bayes import chains


@pytest.fixture(scope="module")
def fit():
    return vb.fit(vb.datasets.load("example"), priors={"Linf": "normal(40, 5)"})


def test_where_the_calls_end_changes_no_draw(fit, monkeypatch):
    usual = fit.posterior(100, seed=2)
    monkeypatch.setattr(chains, "_SECONDS_OF_A_CALL", 0)
    assert fit.posterior(100, seed=2).samples.equals(usual.samples)


def test_after_ctrl_c_no_chain_starts_another_call(fit, monkeypatch):
    """Where iterations are slow, a call makes only one."""
    advance, pressed, answered, calls = chains._advance, threading.Event(), threading.Event(), []

    def slow(device, law, run, pause, *rest):
        calls.append((int(pause.iterations), threading.current_thread()))
        if len(calls) > 10:
            pressed.set()
            answered.wait(60)
        return advance(device, law, run, pause, *rest)

    def result_or_ctrl_c(*_):
        pressed.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(chains, "_SECONDS_OF_A_CALL", 0)
    monkeypatch.setenv("JAXVBGF_THREADS", "2")
    monkeypatch.setattr(chains, "_advance", slow)
    monkeypatch.setattr("concurrent.futures.Future.result", result_or_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        fit.posterior(4000)
    answered.set()
    iterations, threads = zip(*calls, strict=True)
    for thread in set(threads):
        thread.join(60)
    assert set(iterations) == {1} and len(calls) <= 10 + len(set(threads))
