"""A finding is one value, which each front end words in its own terms."""

import pickle

import numpy as np
import pytest

from pymc_concord.cli.flags import CommandWording
from pymc_concord.data import prepare
from pymc_concord.estimator import EstimatorWording
from pymc_concord.messages import LIBRARY, DataWarning, Finding, warn, worded_by

NAMED = Finding(
    "a cause", "Column '`lags=3` {}' isn't fit for `lags=2`.",
    "Use {} or {}; see `pmc.diagnose(idata)` and `random_seed`.",
    {"missing": "censored", "ordinal": ["a b", "c"]}, {"robust": True},
)  # fmt: skip


@pytest.mark.parametrize(
    ("wording", "expected"),
    [
        (LIBRARY, "lags=2. Use missing=\"censored\" with ordinal=['a b', 'c'] or "
         "edge_table(idata, robust=True); see pmc.diagnose(idata) and random_seed."),
        (CommandWording(), "--lags 2. Use --missing censored with --ordinal 'a b' c or "
         "--robust; see pmc.diagnose(idata) in Python and --random-seed."),
        (EstimatorWording(), "lags=2. Use missing=\"censored\" with ordinal=['a b', 'c'] or "
         "pmc.edge_table(estimator.idata_, robust=True); see pmc.diagnose(estimator.idata_) and "
         "random_state."),
    ],
    ids=["library", "command", "estimator"],
)  # fmt: skip
def test_options_are_worded_and_names_are_left_alone(wording, expected):
    expected = "Column '`lags=3` {}' isn't fit for " + expected
    with pytest.raises(ValueError) as error, worded_by(wording):
        raise ValueError(NAMED)
    with pytest.warns(DataWarning) as caught, worded_by(wording):
        warn(NAMED)
    assert str(error.value) == str(caught[0].message) == expected
    assert caught[0].filename == __file__


def test_a_refusal_carries_its_remedies_and_survives_pickling():
    data = np.where(np.eye(30, 3), np.nan, np.random.default_rng(0).uniform(1, 2, (30, 3)))
    with pytest.raises(ValueError) as caught:
        prepare(data)
    (finding,) = pickle.loads(pickle.dumps(caught.value)).args
    assert (finding, finding.cause) == (str(caught.value), "gaps")
    assert "3 missing cells" in finding.evidence
    assert len(finding.options) == 3
    for options in finding.options:
        assert prepare(data, **options).record["missing"] == options["missing"]
