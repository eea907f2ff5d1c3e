"""Make the pictures in docs/images from the real window, on the synthetic head.

xvfb-run -a -s "-screen 0 1440x860x24" python scripts/screenshots.py
"""

import os
import tempfile
from pathlib import Path

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def main() -> None:
    import napari
    from PIL import Image
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    from napari_sinkhorn_seg.gui.dock import CHECKLIST, show_dock

    viewer = napari.Viewer()
    viewer.window.resize(1440, 860)
    dock = show_dock(viewer)
    space = dock.space

    def settle() -> None:
        QTest.qWait(500)
        while space.busy or (space.screen and space.screen.card.candidates.busy):
            QTest.qWait(100)
        QTest.qWait(500)

    def save(name: str) -> None:
        settle()
        dock.window().grab().save(str(IMAGES / f"{name}.png"))
        picture = Image.open(IMAGES / f"{name}.png").convert("RGB")
        # Dropping the two lowest bits, mostly camera noise, halves the file.
        picture.point(lambda value: value & 0xFC).save(IMAGES / f"{name}.png", optimize=True)

    IMAGES.mkdir(exist_ok=True)
    viewer.open_sample("napari-sinkhorn-seg", "head")
    save("run")
    dock.run.run_button.click()
    settle()

    screen = space.screen
    dock.status.clear()
    save("screenshot")

    screen.corrections.accept_handedness()
    settle()
    session, queue = screen.session, screen.corrections.queue
    queue.toggle()
    ventral = [n for n in queue.to_review() if queue.ganglion_by_label[n] == "Ventral ganglion"]
    session.select([next(label for label in ventral if session.nuclei[label].confidence > 0.3)])
    save("review")
    screen.bar.pages.click()
    screen.gallery.tiles.step(0)
    save("pages")
    screen.gallery.fill("Lateral ganglion")
    save("gallery")

    # The sample has every neuron, so one is deleted to have one missing.
    screen.show_view("whole")
    screen.corrections.delete([next(n.label for n in session.result.nuclei if n.name == "CEPDL")])
    viewer.theme = "light"
    dock.tabs.setCurrentIndex(CHECKLIST)
    settle()
    tree = dock.checklist.tree
    tree.setCurrentItem(tree.findItems("CEPDL", Qt.MatchFlag.MatchRecursive)[0])
    save("checklist")
    space.finish_saving()
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        # Before napari is imported, so that nobody's own settings show, or are changed.
        os.environ |= {"SINKHORN_SEG_HOME": home, "NAPARI_CONFIG": str(Path(home) / "napari.yaml")}
        main()
