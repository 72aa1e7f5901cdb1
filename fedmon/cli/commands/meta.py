"""`fedmon meta`: training and scoring the meta-model."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fedmon.cli.console import progress_bars, say
from fedmon.cli.options import DEFAULT_OUT, Out, Seed
from fedmon.core.errors import InputError
from fedmon.core.files import check_output_folder, dump_document, write_whole

if TYPE_CHECKING:
    from metalearning.model.evaluation import Score

app = typer.Typer()
meta = typer.Typer(help="Train and score the meta-model, which recommends forecasters.", no_args_is_help=True)
app.add_typer(meta, name="meta")

Records = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[RECORDS]...", help="Your own records: files, or folders made by `fedmon kb`."),
]
Shipped = Annotated[bool, typer.Option(help="Use the records that come with fedmon as well.")]


@meta.command()
def train(records: Records = None, shipped: Shipped = True, out: Out = DEFAULT_OUT, seed: Seed = 0) -> None:
    """Train a meta-model, for use with --meta-model."""
    from knowledge_base.store import gather_records
    from metalearning.model.meta_model import MODEL_FILE, MetaModel

    check_output_folder(out)
    gathered = gather_records(records or (), shipped)
    model = MetaModel.train(gathered, seed)
    write_whole(out / MODEL_FILE, model.to_bytes())
    say(f"Trained on {len(gathered)} records, for {', '.join(model.objectives)}: {out / MODEL_FILE}")


@meta.command()
def evaluate(
    records: Records = None,
    shipped: Shipped = True,
    classifiers: Annotated[
        str, typer.Option(metavar="A,B", help="Those to compare, or 'none'. By default, all installed.")
    ] = "",
    folds: Annotated[int, typer.Option(min=2, metavar="N", help="Folds of the cross-validation.")] = 5,
    out: Out = DEFAULT_OUT,
    seed: Seed = 0,
) -> None:
    """Compare the meta-model with a fixed choice and with classifiers, on sources that they have not seen."""
    from knowledge_base.store import gather_records
    from metalearning.model import evaluation
    from metalearning.model.classifiers import EXTRA, installed_classifiers
    from metalearning.model.records import OBJECTIVES
    from metalearning.model.regret import RegretTable

    check_output_folder(out)
    gathered = gather_records(records or (), shipped)
    named = [name.strip() for name in classifiers.split(",") if name.strip() != "none"]
    compared = named if classifiers else installed_classifiers()
    tables = {objective: RegretTable.of(gathered, objective) for objective in OBJECTIVES}
    tables = {objective: table for objective, table in tables.items() if table.regrets.any()}
    if not tables:
        raise InputError("there is nothing to score: on no record is one family better than another")
    with progress_bars() as advance:
        scores = {
            objective: evaluation.evaluate(table, compared, folds, seed, partial(advance, objective))
            for objective, table in tables.items()
        }
    report: dict[str, Any] = {}
    for objective, table in tables.items():
        scored = len(evaluation.scored_rows(table))
        say(f"\nObjective: {objective}. Scored on {scored} of {len(table.records)} records.\n")
        say(_markdown(scores[objective]))
        report[objective] = {"records": scored, "scores": [asdict(score) for score in scores[objective]]}
    body = {"folds": folds, "seed": seed, "objectives": report}
    write_whole(out / "scores.json", dump_document("scores", 1, body, indent=2))
    if not classifiers and (missing := [name for name in EXTRA if name not in compared]):
        say(f"\nNot installed: {', '.join(missing)}. They come with fedmon's `classifiers` extra.")


def _markdown(scores: "list[Score]") -> str:
    rows = [("Method", "MRR@3", "F1", "Regret of 3", "Regret of 1")]
    rows += [
        (one.method, f"{one.mrr:.3f}", f"{one.f1:.2f}", f"{one.regret:.3%}", f"{one.first_regret:.3%}")
        for one in scores
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [[cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in rows]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
