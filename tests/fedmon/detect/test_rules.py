import json

import pytest

from fedmon.core.errors import InputError
from fedmon.detect import DEFAULT_RULES, Event, Rule, alerts_for, find_incidents, parse_rules


def incident(*nodes):
    (found,) = find_incidents([Event(node, 7, "increase", 7, 9.0, 1.0, 8.0) for node in nodes], 200)
    return found


def test_a_massive_incident_is_one_alert_that_lists_its_nodes():
    (alert,) = alerts_for(incident(*(f"n{i:03}" for i in range(100))))
    assert alert.message == "Massive increase on n000, n001, n002, n003, n004 and 95 more"
    body = json.loads(json.dumps(alert.to_dict()))
    assert (body["severity"], len(body["nodes"]), body["time"]) == ("critical", 100, 7)


def test_a_rule_matches_on_kind_scope_and_node():
    rules = [
        Rule("hot", ("increase",), nodes="web-*/cpu", action="001"),
        Rule("cold", ("decrease",)),
        Rule("shared", scopes=("massive",)),
        Rule("disks", nodes="*/disk"),
    ]
    assert [(alert.rule, alert.action) for alert in alerts_for(incident("web-1/cpu"), rules)] == [
        ("hot", "001")
    ]


def test_rules_survive_json():
    assert parse_rules(json.loads(json.dumps([rule.to_dict() for rule in DEFAULT_RULES]))) == DEFAULT_RULES


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"name": "a"}, "list"),
        ([{}], "name"),
        ([{"name": "a", "kind": []}], "no field 'kind'"),
        ([{"name": "a", "kinds": "gap"}], "kinds"),
        ([{"name": "a", "severity": "dire"}], "severity"),
        ([{"name": "a"}, {"name": "a"}], "taken"),
        ([{"name": "a", "kinds": ["spike"]}], "kinds must be a list, each one of"),
        ([{"name": "a", "above": "80"}], "above must be a finite number"),
        ([{"name": "a", "above": 80, "for": "soon"}], "rule 'a': for must be a duration"),
        ([{"name": "a", "above": 80, "absent": "5s"}], "above does not go with"),
        ([{"name": "a", "above": 1, "below": 2}], "below must be the lower"),
        ([{"name": "a", "within": "6h"}], "needs above or below"),
        ([{"name": "a", "absent": 0}], "more than 0"),
        ([{"name": "a", "change": "lots"}], "share"),
        ([{"name": "a", "nodes": 'up{job=~"("}'}], "regular expression"),
    ],
)
def test_bad_rules_name_their_fault(data, cause):
    with pytest.raises(InputError, match=cause):
        parse_rules(data)


@pytest.mark.parametrize(
    "change", [{"kind": "x"}, {"time": 1.5}, {"size": float("nan")}, {"value": "1"}, {"clock": {"unit": "h"}}]
)
def test_a_malformed_event_is_refused(change):
    with pytest.raises(InputError, match="not an event"):
        Event.from_dict(incident("a").events[0].to_dict() | change)
