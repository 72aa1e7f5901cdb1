import json

import pytest
from paho.mqtt.publish import multiple

from client.agent.sources.subscribe import MAX_PAYLOAD_BYTES, Message, Subscription
from fedmon.core.errors import InputError
from fedmon.series import ReadOptions
from scripts.live import rig

LAMP = {"brightness": 200, "state": "ON", "color": {"x": 0.3}, "effect": "blink", "last_seen": None}
PLUG = {"Time": "1970-01-01T00:00:09", "ENERGY": {"Power": [4, 5], "Total": 1.25}, "TempUnit": "C"}
MESSAGES = [
    ("zigbee2mqtt/hall/lamp", json.dumps(LAMP)),
    ("zigbee2mqtt/hall/lamp/availability", '{"state": "online"}'),
    ("zigbee2mqtt/hall/lamp/set", '{"brightness": 1}'),
    ("zigbee2mqtt/bridge/info", '{"commit": 5}'),
    ("tele/plug/SENSOR", json.dumps(PLUG)),
    ("tele/plug/LWT", "Offline"),
    ("stat/plug/POWER", "ON"),
    ("cmnd/plug/POWER", "OFF"),
    ("garden/soil", "41.5"),
]
READINGS = {
    "zigbee2mqtt/hall/lamp/brightness": 200,
    "zigbee2mqtt/hall/lamp/state": 1,
    "zigbee2mqtt/hall/lamp/color/x": 0.3,
    "zigbee2mqtt/hall/lamp/availability/state": 1,
    "tele/plug/SENSOR/ENERGY/Power/0": 4,
    "tele/plug/SENSOR/ENERGY/Power/1": 5,
    "tele/plug/SENSOR/ENERGY/Total": 1.25,
    "tele/plug/LWT": 0,
    "stat/plug/POWER": 1,
    "garden/soil": 41.5,
}


@pytest.fixture
def subscription():
    return Subscription("mqtt://127.0.0.1:1/#", ReadOptions())


def test_zigbee2mqtt_tasmota_and_bare_values(subscription):
    parsed = subscription.parse([Message(topic, text.encode()) for topic, text in MESSAGES])
    assert {reading.name: reading.value for reading in parsed.readings} == READINGS
    assert {reading.time for reading in parsed.readings} == {None}
    assert {reading.metadata.host for reading in parsed.readings} == {"hall/lamp", "plug", "garden"}
    assert sum(reading.metadata.kind == "state" for reading in parsed.readings) == 4
    assert "'blink' is text" in parsed.warnings[0] and not parsed.problems


def test_a_bad_message_costs_only_itself_and_a_retained_one_counts_once(subscription):
    bad = [b'{"a": ', b"\xff\xd8", b"1" * (MAX_PAYLOAD_BYTES + 1), b"[" * 100_000]
    parsed = subscription.parse([*(Message("a", each) for each in bad), *[Message("b", b"1", True)] * 2])
    assert (len(parsed.problems), len(parsed.readings)) == (len(bad), 1)


@pytest.mark.parametrize("url", ["mqtt://127.0.0.1:1", "mqtt://127.0.0.1:1/a/#/b", "http://127.0.0.1:1/a"])
def test_a_wrong_address_is_refused(url):
    with pytest.raises(InputError, match="must look like mqtt://"):
        Subscription(url, ReadOptions())


@pytest.mark.system
def test_messages_reach_the_coordinator_also_after_the_broker_restarts(tmp_path, program):
    program("mosquitto")

    def publish(messages):
        multiple([(*message, 1, True) for message in messages], rig.LOOPBACK, broker.port)

    def view():
        return {name: [float(row["value"]) for row in rows] for name, rows in rig.stored_view([api]).items()}

    with rig.start_broker(tmp_path).ready() as broker, rig.start_server(tmp_path).ready() as server:
        api, url = rig.client_for(server.port), f"mqtt://{rig.LOOPBACK}:{broker.port}/#"
        flags = ("--server", api.base_url, "--state", tmp_path / "agent", "--error", 5, "--heartbeat", 0.2)
        publish(MESSAGES)
        with rig.Process(tmp_path / "log", rig.FEDMON, "agent", *flags, "--subscribe", url):
            rig.wait_for(lambda: view().keys() == READINGS.keys(), "the readings")
            broker.kill()
            broker.start()
            broker.ready()
            publish([("stat/plug/POWER", "OFF")])
            rig.wait_for(lambda: view()["stat/plug/POWER"] == [1, 0], "the state, exact within 5")
    assert "cannot reach mqtt://" in (tmp_path / "log").read_text()
