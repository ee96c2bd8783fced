from jaxvbgf import progress


def test_the_bar_says_when_a_run_is_compiling(capsys):
    with progress.tracker(True, "Fitting", 3) as advance:
        (bar,) = progress._under_way
        assert bar.display is None
        with progress.compiling():
            assert bar.display.tasks[0].description == "Fitting (compiling)"
        advance(3)
        assert bar.display.tasks[0].description == "Fitting"
    assert "Fitting" in capsys.readouterr().err and not progress._under_way


def test_compiling_shows_nothing_where_no_bar_is_wanted(capsys):
    for wanted in (False, None, lambda done, total: None):
        with progress.tracker(wanted, "Fitting", 3), progress.compiling():
            pass
    assert not capsys.readouterr().err
