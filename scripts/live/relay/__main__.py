"""Relay a real Prometheus that scrapes node_exporter and itself, and compare both ends.

    python -m scripts.live.relay bytes [--interval 15] [--seconds 900]
    python -m scripts.live.relay faults [--interval 1] [--seconds 15] [--victoria]

`bytes` relays at --error 0 and at 1%, counts TCP payload on both sides of the agent once the names have been
sent, and holds the counters at 1% to their promise. `faults` kills each process and cuts the link, with
--seconds between two faults. Both exit with 1 if the ends differ by more than they may.
"""

import argparse
import signal
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from scripts.live.relay.chain import Chain
from scripts.live.relay.compare import differences, judge_counters
from scripts.live.relay.programs import Samples, query, samples, scraping, start_exporter, start_prometheus
from scripts.live.rig import Process, free_port, stored_view, wait_for

QUERIES = (
    'sum by (mode) (rate(node_cpu_seconds_total{cpu="0"}[1m]))',
    "node_memory_MemAvailable_bytes / node_memory_MemTotal_bytes",
    "histogram_quantile(0.9, rate(prometheus_http_request_duration_seconds_bucket[1m]))",
    "max_over_time(node_load1[5m])",
    "min_over_time(up[1h])",
    'count by (job) ({__name__=~".+"})',
    "resets(process_cpu_seconds_total[1h])",
)
COUNTERS = '{__name__=~".+_total"}'
_WARM_UP_SECONDS = 90
"""Prometheus sends its metrics' types a minute after it starts."""
_UNSENT_SECONDS = 6
"""Prometheus holds samples back for up to 5 s, and does not send them after a restart."""
_CATCH_UP_SECONDS = 120


def start_source(
    stack: ExitStack, folder: Path, interval: float, chains: list[Chain]
) -> tuple[Process, Process]:
    exporter, port = stack.enter_context(start_exporter(folder)).ready(), free_port()
    jobs = {"node": exporter.port, "prometheus": port}
    config = scraping(interval, jobs, [chain.ready().inlet.port for chain in chains])
    return exporter, stack.enter_context(start_prometheus(folder, "source", config, port)).ready()


def count(found: Samples, since: float = 0) -> int:
    return sum(moment > since * 1000 for values in found.values() for moment in values)


def catch_up(chain: Chain, sent: Samples, until: float) -> Samples:
    """Give the receiver's samples, once it has each series' last one or has had its time."""

    def has_all() -> bool:
        time.sleep(2)
        got = samples(chain.receiver, until)
        return all(max(own) in got.get(name, ()) for name, own in sent.items() if own[max(own)] != "NaN")

    with suppress(TimeoutError):
        wait_for(has_all, "the receiver", _CATCH_UP_SECONDS)
    return samples(chain.receiver, until)


def report_exact(sent: Samples, wrong: dict[str, list[tuple[str, int]]]) -> bool:
    print(f"{count(sent):,} samples of {len(sent):,} series; differences: {sum(map(len, wrong.values())):,}")
    for kind, places in wrong.items():
        print(f"  {kind}: {len(places):,}, such as {places[:3]}")
    return not wrong


def report_queries(source: Process, receiver: Process, moments: list[float]) -> bool:
    """A sum's last digits follow the order of its series, which each database chooses for itself."""

    def answer(database: Process, promql: str, at: float) -> dict[str, str]:
        return {name: f"{float(value):.12g}" for name, value in query(database, promql, at).items()}

    asked = [(promql, at) for promql in QUERIES for at in moments]
    unequal = [each for each in asked if answer(source, *each) != answer(receiver, *each)]
    print(f"PromQL: {len(asked) - len(unequal)} of {len(asked)} answers are equal", *unequal[:3])
    return not unequal


def report_rates(source: Process, chain: Chain, got: Samples, until: float, interval: float) -> bool:
    counters, view = samples(source, until, COUNTERS), stored_view([chain.api])
    counts = judge_counters(counters, got, view, 0.01, 4)
    print("Counters at 1%:", ", ".join(f"{name} {number:,}" for name, number in counts.items()))
    for span in (4, 20):
        promql, errors = f"rate(node_cpu_seconds_total[{round(span * interval * 1000)}ms]) > 0.01", []
        for at in (until - back * interval for back in range(20)):
            seen = query(chain.receiver, promql.removesuffix(" > 0.01"), at)
            errors += [
                abs(float(seen[name]) / float(true) - 1) for name, true in query(source, promql, at).items()
            ]
        print(f"  {promql}: off by {statistics.median(errors):.2%} in the median, {max(errors):.2%} at most")
    return not any(
        counts[key] for key in ("false or missed resets", "bounds too wide", "windows past the promise")
    )


def measure_bytes(stack: ExitStack, folder: Path, options: argparse.Namespace) -> bool:
    chains = {error: Chain(stack, folder / error, "--error", error, *options.flags) for error in ("0", "1%")}
    _, source = start_source(stack, folder, options.interval, list(chains.values()))
    relays = [relay for chain in chains.values() for relay in (chain.inlet, chain.link)]
    time.sleep(_WARM_UP_SECONDS)
    start, before = time.time(), {relay: dict(relay.bytes) for relay in relays}
    time.sleep(options.seconds)
    until = time.time()
    used = {relay: {way: relay.bytes[way] - before[relay][way] for way in relay.bytes} for relay in relays}
    time.sleep(options.interval)
    sent = samples(source, until)
    measured = count(sent, start)
    print(f"{measured:,} samples in {options.seconds:g} s, a scrape every {options.interval:g} s")
    for error, chain in chains.items():
        theirs, ours = sum(used[chain.inlet].values()), sum(used[chain.link].values())
        first = [sum(before[relay].values()) for relay in (chain.inlet, chain.link)]
        print(
            f"--error {error}: remote write {theirs / measured:.2f} bytes a sample, "
            f"fedmon {ours / measured:.3f} {used[chain.link]}: 1/{theirs / ours:.1f}; "
            f"with the first {first[1]:,} bytes, 1/{(theirs + first[0]) / (ours + first[1]):.1f}"
        )
    exact, loose = (catch_up(chain, sent, until) for chain in chains.values())
    moments = [start + (until - start) * share for share in (0.3, 0.6, 1)]
    return all(
        [
            report_exact(sent, differences(sent, exact)),
            report_queries(source, chains["0"].receiver, moments),
            report_rates(source, chains["1%"], loose, until, options.interval),
        ]
    )


def survive_faults(stack: ExitStack, folder: Path, options: argparse.Namespace) -> bool:
    chain = Chain(stack, folder / "chain", "--error", 0, *options.flags, victoria=options.victoria)
    exporter, source = start_source(stack, folder, options.interval, [chain])
    moments = []

    def restart(process: Process) -> float:
        time.sleep(options.seconds)
        if options.victoria and process is chain.receiver:  # It answers before it stores.
            process.child.send_signal(signal.SIGINT)
            process.child.wait()
        process.kill()
        moments.append(killed_at := time.time())
        time.sleep(options.seconds / 3)
        process.start()
        process.ready()
        return killed_at

    for process in (chain.agent, chain.coordinator, chain.receiver, exporter) * options.rounds:
        restart(process)
    chain.link.flowing.clear()
    time.sleep(options.seconds)
    chain.link.cut()
    chain.link.flowing.set()
    time.sleep(options.seconds)
    asked_at = [*moments, time.time() - _UNSENT_SECONDS]
    killed_at = restart(source)
    time.sleep(options.seconds)
    until = time.time() - options.interval
    sent = samples(source, until)
    wrong = differences(sent, catch_up(chain, sent, until), victoria=options.victoria)
    missing = wrong.pop("missing", [])
    if ours := [each for each in missing if not 0 <= killed_at - each[1] / 1000 <= _UNSENT_SECONDS]:
        wrong["missing"] = ours
    print(f"{len(missing) - len(ours):,} samples were still in the source's own queue when it was killed")
    return report_exact(sent, wrong) & (options.victoria or report_queries(source, chain.receiver, asked_at))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["bytes", "faults"])
    parser.add_argument("--interval", type=float, help="seconds between scrapes")
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--rounds", type=int, default=2, help="how often each process is killed")
    parser.add_argument("--victoria", action="store_true", help="the receiver is VictoriaMetrics")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and the states")
    options, flags = parser.parse_known_args()
    run, interval, seconds = (measure_bytes, 15, 900) if options.part == "bytes" else (survive_faults, 1, 15)
    options.flags = flags
    options.interval, options.seconds = options.interval or interval, options.seconds or seconds
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with ExitStack() as stack:
        folder = options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        sys.exit(not run(stack, folder, options))


if __name__ == "__main__":
    main()
