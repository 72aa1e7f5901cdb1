import json

import pytest

from fedmon.core.errors import FedmonWarning, InputError

TIMES = ["2024-05-01T10:00:00Z", "2024-05-01T10:01:00Z"]
RANGE = "2024-05-01T00:00:00Z,2024-05-02T00:00:00Z"
INFLUX = f"""#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,host
,,0,{RANGE},{TIMES[0]},1.5,load,cpu,01
,,0,{RANGE},{TIMES[1]},,load,cpu,01
,,1,{RANGE},{TIMES[0]},3,load,cpu,02

"""


def test_influx_names_streams_by_the_labels_that_differ(read):
    expected = {"01": (TIMES, [1.5, None]), "02": (TIMES[:1], [3])}
    assert read(INFLUX.replace("\n", "\r\n")) == expected
    assert read(INFLUX.split("\n", 3)[3]) == expected


def test_influx_tables_may_differ_in_their_columns(read):
    more = f"""#group,false,false,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,string,string,string,string
#default,_result,,,,,disk,
,result,table,_time,_value,_field,_measurement,host
,,2,{TIMES[0]},7,free,,01
,,3,{TIMES[0]},ext4,kind,,01
"""
    with pytest.warns(FedmonWarning, match="left out '01/kind'"):
        found = read(INFLUX + more)
    assert list(found) == ["01/load", "02/load", "01/free"]
    assert found["01/free"] == (TIMES[:1], [7])


def test_influx_after_a_pivot(read):
    content = f"""#group,false,false,false,true,false,false
#datatype,string,long,dateTime:RFC3339,string,double,long
#default,_result,,,,,
,result,table,_time,rack,idle,procs
,,0,{TIMES[0]},1,0.5,12
,,1,{TIMES[0]},2,0.25,13
"""
    assert {name: values for name, (_, values) in read(content).items()} == {
        "1/idle": [0.5],
        "1/procs": [12],
        "2/idle": [0.25],
        "2/procs": [13],
    }


def test_an_influx_error_after_some_tables_is_not_passed_over(read):
    with pytest.raises(InputError, match=r"line 11.*out of memory"):
        read(INFLUX + "#datatype,string,long\n,error,reference\n,out of memory,576\n")


def test_influx_1(read):
    times = [1700000000000000001, 1700000000000000002]
    rows = "".join(f"cpu,host={host},{time},1\n" for host in "ab" for time in times)
    assert read("name,tags,time,value\n" + rows) == {"host=a": (times, [1, 1]), "host=b": (times, [1, 1])}


def prometheus(*series, kind="matrix"):
    return json.dumps({"status": "success", "data": {"resultType": kind, "result": series}})


def test_prometheus(read):
    labels = {"__name__": "up", "job": "node"}
    content = prometheus(
        {"metric": {**labels, "instance": "a:9100"}, "values": [[1714557600, "1"], [1714557660, "NaN"]]},
        {"metric": {**labels, "instance": "b:9100"}, "values": [[1714557660, "0.25"]]},
    )
    assert read(content, "answer.json") == {"a:9100": (TIMES, [1, None]), "b:9100": (TIMES[1:], [0.25])}
    assert list(read(content, node="job,instance")) == ["node/a:9100", "node/b:9100"]


def test_prometheus_without_labels_and_with_histograms(read):
    content = prometheus({"metric": {}, "values": [[1714557600.781, "2"]]}, {"metric": {}, "histograms": []})
    with pytest.warns(FedmonWarning, match="histograms"):
        assert read(content) == {"value": (["2024-05-01T10:00:00.781Z"], [2])}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (prometheus(), "matched no series"),
        (prometheus(kind="vector"), "query_range"),
        (prometheus({"metric": {}, "values": [[1]]}), "damaged"),
        (prometheus({"metric": {}, "values": [[1, "1"], [2, "x"]]}), "series 1, sample 2"),
        ('{"status": "error", "error": "bad step"}', "bad step"),
        ('[{"a": 1}]', "not the answer to a Prometheus"),
        ('{"status": "succ', "line 1: is not valid JSON"),
    ],
)
def test_other_json_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "answer.json")


def test_home_assistant_history(read):
    content = """entity_id,state,last_changed,current_temperature
sensor.power,unavailable,2024-05-01T10:00:00.000Z
sensor.power,120.5,2024-05-01T10:01:00.000Z
climate.hall,heat,2024-05-01T10:00:00.000Z,19.5
switch.pump,on,2024-05-01T10:00:00.000Z
switch.pump,off,2024-05-01T10:00:07.000Z
switch.pump,unknown,2024-05-01T10:00:09.000Z
"""
    with pytest.warns(FedmonWarning, match="left out 'climate.hall',"):
        found = read(content)
    assert found["sensor.power"] == (TIMES, [None, 120.5])
    assert found["switch.pump"][1] == [1, 0, None]
    with pytest.warns(FedmonWarning, match="only gaps"):
        assert read(content, value="current_temperature")["climate.hall"] == (TIMES[:1], [19.5])


def test_home_assistant_sensors_whose_state_is_a_time(read):
    rows = [f"sensor.next_dawn,2024-05-02T04:00:00+00:00,{time}\n" for time in TIMES]
    with pytest.warns(FedmonWarning, match="left out 'sensor.next_dawn'"):
        found = read("".join(["entity_id,state,last_changed\n", *rows, f"sensor.power,5,{TIMES[0]}\n"]))
    assert found == {"sensor.power": (TIMES[:1], [5])}


@pytest.mark.parametrize(
    "content",
    [
        '\ufeffsep=,\r\n"Time","web {cpu=""0""}","db"\r\n'
        "2024-05-01 10:00:00,12.5%,\r\n2024-05-01 10:01:00,13%,4 ms",
        ('"Time"\t"web {cpu=""0""}"\t"db"\r\n1714557600000\t12.5\tundefined\r\n1714557660000\t13\t4').encode(
            "utf-16"
        ),
        'Series;Time;Value\n"web {cpu=""0""}";2024-05-01T10:00:00.000Z;12.5\n'
        '"web {cpu=""0""}";2024-05-01T10:01:00.000Z;13\n'
        "db;2024-05-01T10:00:00.000Z;null\ndb;2024-05-01T10:01:00.000Z;4",
    ],
    ids=["formatted", "raw", "series as rows"],
)
def test_grafana(read, content):
    found = {name: values for name, (_, values) in read(content).items()}
    assert found == {'web {cpu="0"}': [12.5, 13], "db": [None, 4]}


@pytest.mark.parametrize("label", ["value", "time", "node"])
def test_a_prometheus_label_may_have_any_name_and_the_servers_warnings_are_shown(read, label):
    result = [{"metric": {"__name__": "fan", label: mode}, "values": [[1714557600, "1"]]} for mode in "ab"]
    answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    with pytest.warns(FedmonWarning, match="store web-2 unreachable"):
        assert list(read(json.dumps(answer | {"warnings": ["store web-2 unreachable"]}))) == ["a", "b"]
