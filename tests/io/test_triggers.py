"""From a trigger channel's values to the events that were sent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_trialvar.io._recordings.triggers import decode

STARTS = 50 + 100 * np.arange(12)
CODES = [1, 3, 2, 17, 16, 3, 1, 17, 2, 16, 5, 1]
SENT = list(zip(STARTS.tolist(), CODES, strict=True))


def pulses(events=SENT, width=8, length=1300):
    values = np.zeros(length, int)
    for start, code in events:
        values[start : start + width] |= code
    return values


def events(values, *wanted, sfreq=250.0, mask=-1):
    return decode(values, sfreq, set(wanted), mask)[0]


@pytest.mark.parametrize("width", [1, 2, 8, 99])
def test_plain_pulses(width):
    assert events(pulses(width=width)) == SENT


@settings(max_examples=100)
@given(
    st.lists(st.integers(0, 255), min_size=24, max_size=24), st.sampled_from([(250, 1), (2000, 3)])
)
def test_lines_that_switch_late_change_nothing(partial, rate):
    sfreq, n = rate
    values = pulses(width=20)
    for (start, code), rising, falling in zip(SENT, partial[::2], partial[1::2], strict=True):
        values[start : start + n] = code & rising or code
        values[start + 20 : start + 20 + n] = code & falling
    assert events(values, sfreq=sfreq) == SENT


@settings(max_examples=100)
@given(st.lists(st.integers(2, 80), min_size=12, max_size=12))
def test_presses_may_overlap_the_stimulus_in_any_way(lags):
    stimuli = [(start, 1 + k % 2) for k, start in enumerate(STARTS.tolist())]
    presses = [(start + lag, 256) for start, lag in zip(STARTS.tolist(), lags, strict=True)]
    stimuli, presses = [*stimuli, (1300, 1), (1400, 2)], [*presses, (1500, 256)]
    values = pulses(stimuli, 40, 1600) | pulses(presses, 10, 1600)
    found = events(values, 1, 256)
    assert [code for _, code in found] == [code for _, code in sorted(stimuli + presses)]
    assert np.abs(np.subtract(found, sorted(stimuli + presses))).max() <= 1


@pytest.mark.parametrize("since", [0, 30, 620])
def test_a_line_that_stays_high(since):
    values = pulses()
    values[since:] |= 4096
    assert [one for one in events(values, 1) if one[1] != 4096] == SENT


def test_the_whole_value_can_still_be_asked_for():
    assert events(pulses() | 4096, 4099) == [(s, 4099 if c == 3 else c) for s, c in SENT]


def test_a_port_that_rests_high():
    assert events(np.where(pulses(), pulses(), 255)) == SENT


def test_codes_that_are_held_until_the_next():
    found, notes = decode(pulses(width=100), 250.0, {1})
    assert found == SENT
    assert "twice in a row" in notes


@pytest.mark.parametrize(("first", "second"), [(5, 2), (7, 3), (2, 1)])
def test_a_step_down_is_an_event(first, second):
    values = pulses([(s, first) for s in STARTS], 20) + pulses([(s + 20, second) for s in STARTS])
    assert events(values) == [e for s in STARTS for e in ((s, first), (s + 20, second))]


def test_an_ambiguous_step_is_named():
    values = pulses([(s, 1) for s in STARTS], 30) + pulses([(s + 20, 2) for s in STARTS], 10)
    assert "steps to [3] from another code" in decode(values, 250.0, {2})[1]
    assert not decode(values, 250.0, {8})[1]


def test_status_bits_and_the_sign_of_line_16():
    status = pulses()
    status[:53] |= 1 << 16
    status[400:755] |= 1 << 20
    assert events(status, mask=0xFFFF) == SENT
    assert (150, 259) in events(status | 256, 259, mask=0xFFFF)
    assert events(pulses([(50, 5 | 1 << 15)]).astype(np.int16)) == [(50, 5 | 1 << 15)]


def test_two_codes_that_are_held_in_turn():
    sent = [(start, 1 + k % 2) for k, start in enumerate(STARTS.tolist())]
    found, doubt = decode(pulses(sent, 100)[50:1250], 250.0, {1, 2})
    assert found == [(start - 50, code) for start, code in sent[1:]] and "twice in a row" in doubt


def test_a_channel_without_pulses():
    assert decode(np.zeros(100), 250.0, {1}) == decode(np.full(100, 255), 250.0, {1}) == ([], "")
