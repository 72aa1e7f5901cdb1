"""An alert in the form that each kind of receiver takes."""

import html
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from fedmon.core.ordering import first_few

Json = dict[str, Any]

_NAMES_LISTED = 20
_SLACK_CHARACTERS = 1900
"""Discord's Slack-style hooks take 2,000, and the others more."""


def for_slack(alert: Mapping[str, Any]) -> Json:
    """Word an alert for a Slack-style hook, escaped so that no name becomes a link or a mention."""
    is_firing = alert.get("state", "firing") == "firing"
    title = f"[{alert['severity'].upper() if is_firing else 'RESOLVED'}] {alert['rule']}: {alert['message']}"
    text = f"{title}\n{alert['action']}" if is_firing and alert["action"] else title
    return {
        "text": html.escape(text[:_SLACK_CHARACTERS], quote=False).replace("@", "@\u200b"),
        "mrkdwn": False,
    }


def alertmanager_labels(alert: Mapping[str, Any]) -> dict[str, str]:
    """Give the labels by which Alertmanager tells alerts apart, and routes them. They must never change."""
    labels = {"alertname": alert["rule"], "severity": alert["severity"], "source": "fedmon"}
    if alert["condition"] == "aggregate":
        labels["aggregate"] = alert["subject"]
    elif alert["id"] == f"{alert['rule']}/{alert['subject']}" or alert["scope"] == "massive":
        labels["incident"] = alert["subject"]
    else:
        labels["host"] = alert["subject"]
    return labels


def for_alertmanager(alert: Mapping[str, Any], ends_at: float) -> Json:
    """Convert an alert for `POST /api/v2/alerts`. A firing one ends at `ends_at`, unless renewed."""
    annotations = {
        "summary": alert["message"],
        "description": alert["action"],
        "streams": first_few(alert["nodes"], _NAMES_LISTED),
        "hosts": first_few(alert["hosts"], _NAMES_LISTED),
        "certain": str(alert["certain"]).lower(),
        "id": alert["id"],
    }
    return {
        "labels": alertmanager_labels(alert),
        "annotations": {name: text for name, text in annotations.items() if text},
        "startsAt": _rfc_3339(alert["raised_at"]),
        "endsAt": _rfc_3339(max(alert["resolved_at"] or ends_at, alert["raised_at"])),
    }


def _rfc_3339(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
