"""Which side is which, how sure that is, and the way to change it."""

from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.gui.common.parts import button, column, plain_label, row, set_role
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.naming.result import SURE


class HandednessBar(QWidget):
    def __init__(self, session: Session, corrections: Corrections) -> None:
        super().__init__()
        self._session = session
        self.label = plain_label(wrap=False)
        self.label.setMinimumWidth(1)
        self.label.setToolTip(
            "A stack shows the true anatomy (right-handed) or its mirror image (left-handed).\n"
            "The wrong one swaps every L and R. ASEL and ASER tell which it is."
        )
        self._accept = button("Accept", "This handedness is right: stop doubting it", self._settle)
        self._settle_as = corrections.set_handedness
        flip = button("Flip L/R", "Swap left and right in every name", corrections.flip)
        column(self, row(self.label, self._accept, flip, stretch=self.label))
        session.changed.connect(self._fill)
        self._fill()

    def _settle(self) -> None:
        if naming := self._session.result.naming:
            self._settle_as(naming.handedness)

    def _fill(self) -> None:
        result = self._session.result
        if result.naming is None:
            self.hide()
            return
        guessed = result.settings.handedness == "auto"
        probability = result.naming.handedness_probability
        basis = f"probability {probability:.2f}" if guessed else "as you set it"
        self.label.setText(f"{result.naming.handedness.capitalize()}-handed, {basis}")
        set_role(self.label, "info" if probability >= SURE else "warning")
        self._accept.setVisible(guessed)
