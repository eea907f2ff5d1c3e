"""Run as a program: correct a stack in a real window, say so, and wait to be killed."""

import sys
import time

import napari
from qtpy.QtWidgets import QApplication

from tests.gui.reviewer import Reviewer


def wait_until(condition, timeout):
    while not condition():
        QApplication.processEvents()
        time.sleep(0.01)


if __name__ == "__main__":
    user = Reviewer(napari.Viewer(), wait_until)
    user.open_dock()
    user.click_and_choose("Open stack…", sys.argv[1])
    user.click("Run")
    user.delete(1)
    user.click_row(2)
    user.type_name("mine")
    user.answer("Use this name")
    print("corrected", flush=True)
    sys.stdin.read()
