"""Name a study's worms again with the changes that were declared for their group."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from napari_sinkhorn_seg.atlas.names import class_of
from napari_sinkhorn_seg.errors import InputError, collected_warnings, warn
from napari_sinkhorn_seg.pipeline.edits import Declare, apply_edit
from napari_sinkhorn_seg.pipeline.result import Declared
from napari_sinkhorn_seg.store.results import (
    changed_by_hand,
    extras_of,
    has_unsaved,
    is_result_folder,
    load_result,
    read_run,
    save_result,
)
from napari_sinkhorn_seg.study.fates import likeliest_model
from napari_sinkhorn_seg.study.receipt import digest, read_receipt, write_receipt
from napari_sinkhorn_seg.study.record import Record, changing, read_record
from napari_sinkhorn_seg.study.worm import declared_in


def follow_declarations(
    out: Path, progress: Callable[[float, str], None], skipped: Collection[str] = ()
) -> list[str]:
    """Rewrite each worm that was named with other changes than its group's, and list those.

    Corrections stay. A folder that holds work beyond its saved result is left alone, as are the
    `skipped` worms.
    """
    record, due, renamed = _with_colours_learned(out), {}, []
    for name, listing in record.listings.items():
        folder, wanted = out / name, record.design.declared(listing.group or "")
        run = read_run(folder)
        if run.get("handedness") and declared_in(run) != wanted and name not in skipped:
            due[folder] = wanted
    for done, (folder, wanted) in enumerate(due.items()):
        progress(done / len(due), f"Naming again: {done} of {len(due)} done")
        try:
            if not (has_unsaved(folder) or changed_by_hand(folder)):
                with collected_warnings(lambda _: None):  # They were given when it was first saved.
                    _declare(folder, wanted)
                renamed.append(folder.name)
        except InputError as error:
            warn(f"{folder.name} could not be named again. ", error)
    return renamed


def _with_colours_learned(out: Path) -> Record:
    """Learn each recoloured class's new colour from its group, and again if the group changes size.

    Not at every call: two classes of one colour could take turns, and each would rename all worms.
    """
    record, learned = read_record(out), {}
    for each in record.design.declarations:
        members = (out / name for name, said in record.listings.items() if said.group == each.group)
        folders = list(filter(is_result_folder, members))
        if each.change == "colour" and each.learned_from != len(folders):
            model = likeliest_model(folders, class_of(each.neuron_class))
            learned[each] = replace(each, resembles=model, learned_from=len(folders))
    if learned:
        with changing(out) as record:
            declarations = tuple(learned.get(each, each) for each in record.design.declarations)
            record.design = replace(record.design, declarations=declarations)
    return record


def _declare(folder: Path, wanted: Declared) -> None:
    before, receipt, run = load_result(folder), read_receipt(folder), read_run(folder)
    result = apply_edit(before, Declare(**vars(wanted)))
    if receipt and receipt.pooled and before.naming and result.naming:
        chance = before.naming.handedness_probability  # Or a pooled hand would read as certain.
        result = replace(result, naming=replace(result.naming, handedness_probability=chance))
    save_result(result, folder, **extras_of(folder))
    if receipt and receipt.run == digest(run):
        write_receipt(replace(receipt, run=digest(read_run(folder))), folder)
