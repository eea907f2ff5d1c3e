"""How naming went, in two lines."""

from napari_sinkhorn_seg.naming.result import SURE, Naming


def summarise(naming: Naming, asked_handedness: str) -> str:
    named = sum(map(bool, naming.names))
    sure = sum(bool(n) and c >= SURE for n, c in zip(naming.names, naming.confidence, strict=True))
    known = f"probability {naming.handedness_probability:.2f}"
    return (
        f"{len(naming.names)} nuclei, {named} named, {sure} with confidence of {SURE} or more.\n"
        f"Handedness: {naming.handedness} ({known if asked_handedness == 'auto' else 'as given'})."
    )
