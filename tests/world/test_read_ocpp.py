"""A session's energy in OCPP's messages, however its charger reports the meter."""

import json

import pandas as pd
import pytest

from evgym import InputError
from evgym.data import read_sessions

ENERGIES = [12.0, 6.0, 9.0, 15.0, 3.0, 21.0]
STARTS = pd.date_range("2025-02-17 18:00", periods=6, freq="1450min", tz="UTC")


@pytest.fixture
def read(tmp_path):
    def read_messages(messages):
        lines = (f"box7 in {json.dumps([2, 'm', name, payload])}" for name, payload in messages)
        (tmp_path / "ocpp.log").write_text("\n".join(lines))
        return read_sessions(tmp_path / "ocpp.log")

    return read_messages


def version_2(samples, evses=1, ended=range(6)):
    """`samples(stage, wh, delivered)` are the sampled values at each of a session's four stages."""
    meters = [30_000.0 * (evse + 1) for evse in range(evses)]
    for number, (start, kwh) in enumerate(zip(STARTS, ENERGIES, strict=True)):
        evse = number % evses
        for stage, kind in enumerate(["Started", "Updated", "Updated", "Ended"]):
            time, delivered = (
                (start + pd.Timedelta(hours=stage)).isoformat(),
                kwh * 1000 * stage / 3,
            )
            values = samples(stage, meters[evse] + delivered, delivered)
            payload = {"eventType": kind, "timestamp": time}
            payload |= {"transactionInfo": {"transactionId": f"t{number}"}}
            payload |= {"meterValue": [{"timestamp": time, "sampledValue": values}]}
            if kind != "Ended" or number in ended:
                yield "TransactionEvent", payload | ({} if stage else {"evse": {"id": evse + 1}})
        meters[evse] += kwh * 1000


def phases(wh, names=("L1", "L2", "L3")):
    return [
        {"value": wh * share, "phase": n} for n, share in zip(names, (0.5, 0.25, 0.25), strict=True)
    ]


METERS = {
    "by phase": lambda stage, wh, _: phases(wh),
    "by phase to neutral": lambda stage, wh, _: phases(wh, ("L1-N", "L2-N", "L3-N")),
    "by phase and whole": lambda stage, wh, _: [*phases(wh), {"value": wh}],
    "whole only at the end": lambda stage, wh, _: phases(wh) + [{"value": wh}] * (stage == 3),
    "the inlet first": lambda stage, wh, _: [{"value": 2 * wh, "location": "Inlet"}, {"value": wh}],
    "only the inlet": lambda stage, wh, _: [{"value": wh, "location": "Inlet"}],
    "beside export": lambda stage, wh, _: [
        {"value": wh / 1000, "unitOfMeasure": {"unit": "kWh"}},
        {"value": 5, "measurand": "Energy.Active.Export.Register"},
    ],
    "zeros between": lambda stage, wh, _: [{"value": wh * (stage in (0, 3))}],
    "one phase of three": lambda stage, wh, _: [{"value": wh, "phase": "L1"}, *phases(0)[1:]],
    "the outlet only between": lambda stage, wh, _: (
        [{"value": wh + 900, "location": "Inlet"}] + [{"value": wh}] * (stage in (1, 2))
    ),
    "both at the end, the last first": lambda stage, wh, delivered: (
        [{"value": wh}, {"value": wh - delivered, "context": "Transaction.Begin"}] * (stage == 3)
    ),
    "a spike between": lambda stage, wh, _: [{"value": 9e6 if stage == 1 else wh}],
    "a zero after the last": lambda stage, wh, _: [{"value": wh}, {"value": 0}][: 1 + stage // 3],
    "from zero each time": lambda stage, _, delivered: [{"value": delivered}],
    "from zero, one unread": lambda stage, wh, delivered: (
        [{"value": delivered}] * (stage == 3 or not 66_000 <= wh < 81_000)
    ),
    "its own at the end": lambda stage, _, delivered: [{"value": delivered}] * (stage == 3),
}


@pytest.mark.parametrize("name", METERS)
@pytest.mark.parametrize("order", [1, -1])
def test_version_2(read, name, order):
    result = read(list(version_2(METERS[name], evses=2))[::order])
    assert list(result.frame["energy_kwh"]) == pytest.approx(ENERGIES)
    assert "too low" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("samples", "share"),
    [
        (lambda stage, wh, _: [{"value": wh}] * (stage > 0), 2 / 3),
        (lambda stage, wh, _: [{"value": wh * (stage < 3)}], 2 / 3),
        (lambda stage, wh, _: phases(wh)[:2] + phases(wh * (stage > 0))[2:], 11 / 12),
    ],
)
def test_readings_that_miss_an_end_give_their_rise_and_a_warning(read, samples, share):
    result = read(version_2(samples))
    assert list(result.frame["energy_kwh"]) == pytest.approx([share * kwh for kwh in ENERGIES])
    assert "6 sessions have no true reading at their start or end" in " ".join(result.warnings)


def test_a_log_with_no_register_is_refused(read):
    with pytest.raises(InputError, match=r"no readings of Energy\.Active\.Import\.Register"):
        read(version_2(lambda *_: [{"value": 7000, "measurand": "Power.Active.Import"}]))


@pytest.mark.parametrize("evses", [1, 2])
@pytest.mark.parametrize(
    "samples",
    [
        lambda stage, wh, _: [{"value": wh}] * (stage == 3),
        lambda stage, wh, _: phases(wh) * (stage == 3),
    ],
)
def test_a_lone_reading_rises_from_the_last_one_of_its_evse(read, samples, evses):
    result = read(version_2(samples, evses))
    assert list(result.frame["energy_kwh"]) == pytest.approx(ENERGIES[evses:])
    assert result.summary["dropped"] == {"no energy value": evses}


def version_1_6(ended=range(6), zero_at=None):
    meter = 30_000
    for number, (start, kwh) in enumerate(zip(STARTS, ENERGIES, strict=True)):
        begin = {"connectorId": 1, "idTag": f"c{number}", "meterStart": meter * (number != zero_at)}
        yield "StartTransaction", begin | {"timestamp": start.isoformat()}
        meter += kwh * 1000
        if number in ended:
            end = start + pd.Timedelta(hours=3)
            yield "StopTransaction", {"meterStop": meter, "timestamp": end.isoformat()}


@pytest.mark.parametrize("ended", [[0], [4], [1, 2]])
def test_starts_that_never_ended_are_counted(read, ended):
    for messages in (version_1_6(ended), version_2(METERS["by phase"], ended=ended)):
        result = read(messages)
        assert list(result.frame["energy_kwh"]) == pytest.approx([ENERGIES[n] for n in ended])
        assert result.summary["dropped"] == {"no plug-out time": 6 - len(ended)}


def test_a_log_with_no_stop_is_refused(read):
    with pytest.raises(InputError, match="all its 6 events are StartTransaction"):
        read(version_1_6(ended=[]))


@pytest.mark.parametrize("zero_at", [0, 3])
def test_a_running_meter_does_not_start_at_zero(read, zero_at):
    energies = read(version_1_6(zero_at=zero_at)).frame["energy_kwh"]
    assert list(energies) == ENERGIES[zero_at == 0 :]


def test_nor_does_it_start_near_zero(read):
    messages = list(version_1_6())
    messages[6][1]["meterStart"] = 5
    assert list(read(messages).frame["energy_kwh"]) == ENERGIES


def stopping_at_zero(sampled, start_at_zero=False):
    """OCPP 1.6 whose third stop says 0, with the last reading where `sampled` says."""
    for number, (name, payload) in enumerate(version_1_6()):
        payload |= {"transactionId": number // 2}
        if number == 4 and start_at_zero:
            payload["meterStart"] = 0
        if number == 5:
            sample = {"value": str(payload["meterStop"] / 1000), "unit": "kWh"}
            values = [{"timestamp": payload["timestamp"], "sampledValue": [sample]}]
            if sampled == "meterValue":
                yield "MeterValues", {"transactionId": 2, "meterValue": values}
            payload |= {"meterStop": 0, "transactionData": values * (sampled == "transactionData")}
        yield name, payload


@pytest.mark.parametrize("sampled", ["meterValue", "transactionData"])
def test_the_last_sample_stands_in_for_a_stop_at_zero(read, sampled):
    assert list(read(stopping_at_zero(sampled)).frame["energy_kwh"]) == pytest.approx(ENERGIES)
    lone = read(stopping_at_zero(sampled, start_at_zero=True))
    assert list(lone.frame["energy_kwh"]) == ENERGIES[:2] + ENERGIES[3:]


def test_a_stop_at_zero_is_no_start_for_the_next_session(read):
    messages = list(stopping_at_zero(None))
    messages[6][1]["meterStart"] = 0
    assert list(read(messages).frame["energy_kwh"]) == ENERGIES[:2] + ENERGIES[4:]


def test_a_running_meter_does_not_start_every_session_at_zero(read):
    with pytest.raises(InputError, match=r"only rises, to 96.0 kWh on line 21"):
        read(version_2(lambda stage, wh, _: [{"value": wh * (stage > 0)}]))
