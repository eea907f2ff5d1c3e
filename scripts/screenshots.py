"""Make the pictures in docs/images from the real window, on the synthetic head.

xvfb-run -a -s "-screen 0 1600x1000x24" python scripts/screenshots.py
"""

import os
import tempfile
from pathlib import Path

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def main() -> None:
    import napari
    import numpy as np
    from PIL import Image
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QDockWidget

    from napari_sinkhorn_seg.gui.dock import CHECKLIST, show_dock

    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    dock = show_dock(viewer)
    space, camera = dock.space, viewer.scene.camera

    def settle() -> None:
        QTest.qWait(500)
        while space.jobs.busy or space.lookups.busy or (space.editor and space.editor.session.busy):
            QTest.qWait(100)
        QTest.qWait(1000)

    def save(name: str) -> None:
        settle()
        picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
        # Dropping the two lowest bits, mostly camera noise, halves the file.
        picture.point(lambda value: value & 0xFC).save(IMAGES / f"{name}.png", optimize=True)

    IMAGES.mkdir(exist_ok=True)
    viewer.open_sample("napari-sinkhorn-seg", "head")
    save("run")
    dock.run.run_button.click()
    settle()

    session, corrections = space.editor.session, space.editor.corrections
    corrections.queue.toggle()
    for _ in range(6):
        corrections.confirm()
        settle()
    save("review")

    # The sample has every neuron, so one is deleted to have one missing.
    corrections.queue.toggle()
    corrections.delete([next(n.label for n in session.result.nuclei if n.name == "CEPDL")])
    viewer.theme = "light"
    dock.tabs.setCurrentIndex(CHECKLIST)
    settle()
    tree = dock.checklist.tree
    tree.setCurrentItem(tree.findItems("CEPDL", Qt.MatchFlag.MatchRecursive)[0])
    camera.center = (camera.center[-2] + 8, camera.center[-1])
    save("checklist")
    session.undo()
    settle()

    viewer.theme = "dark"
    for other in dock.window().findChildren(QDockWidget):
        other.setVisible(other is dock.parent())
    corrections.queue.toggle()
    corrections.confirm()
    settle()
    viewer.dims.ndisplay = 3
    xyz_um = np.array([nucleus.xyz_um for nucleus in session.result.nuclei])
    low, high = np.percentile(xyz_um, [0, 96], axis=0)
    camera.center = tuple((low + high)[::-1] / 2)
    camera.zoom = viewer.canvas.size[1] / (high[0] - low[0] + 8)
    save("screenshot")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        # Before napari is imported, so that nobody's own settings show, or are changed.
        os.environ |= {"SINKHORN_SEG_HOME": home, "NAPARI_CONFIG": str(Path(home) / "napari.yaml")}
        main()
