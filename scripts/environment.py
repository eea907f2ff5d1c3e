"""Makes the project's environment from requirements.lock, given only Python's standard library."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LOCK = ROOT / "requirements.lock"
_UV_VERSION = "0.13.15"

# What Qt and OpenGL load on Linux, by the Debian package that holds it.
_DISPLAY_LIBRARIES = {
    "libdbus-1-3": "libdbus-1.so.3",
    "libegl1": "libEGL.so.1",
    "libfontconfig1": "libfontconfig.so.1",
    "libgl1": "libGL.so.1",
    "libglib2.0-0": "libglib-2.0.so.0",
    "libglx-mesa0": "libGLX_mesa.so.0",
    "libgomp1": "libgomp.so.1",
    "libopengl0": "libOpenGL.so.0",
    "libxcb-cursor0": "libxcb-cursor.so.0",
    "libxcb-icccm4": "libxcb-icccm.so.4",
    "libxcb-image0": "libxcb-image.so.0",
    "libxcb-keysyms1": "libxcb-keysyms.so.1",
    "libxcb-randr0": "libxcb-randr.so.0",
    "libxcb-render-util0": "libxcb-render-util.so.0",
    "libxcb-shape0": "libxcb-shape.so.0",
    "libxcb-xinerama0": "libxcb-xinerama.so.0",  # For the test under PyQt5.
    "libxcb-xkb1": "libxcb-xkb.so.1",
    "libxkbcommon-x11-0": "libxkbcommon-x11.so.0",
}
_VIRTUAL_DISPLAY = {"xauth": "xauth", "xvfb": "Xvfb"}


def prepare(*, development):
    """Bring .venv up to the lock file, and put its programs first on PATH."""
    if sys.version_info[:2] < (3, 11):  # noqa: UP036 (any Python may be the one that runs this)
        sys.exit(f"Python 3.11 or newer is needed. Try: python3.11 {sys.argv[0]}")
    uv = private_uv()
    environment = ROOT / ".venv"
    os.environ.update(UV=uv, VIRTUAL_ENV=str(environment))
    if not environment.exists():
        _step([uv, "venv", "--python", sys.executable, environment], "uv could not make a venv.")
    _step(install_command(uv, development=development), "The packages could not be installed.")
    # uv installs no bytecode; where none may be cached, every start takes seconds longer.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PATH"] = os.pathsep.join([str(_programs(environment)), os.environ["PATH"]])


def install_command(uv, *options, development):
    """Wheels only: the locked ones or, on a system too old for those, the newest that fit."""
    command = [uv, "pip", "install", "--directory", ROOT, "--only-binary", ":all:", *options]
    command += ["--editable", ".[gui,nwb]"]
    if development:
        # asciitree, which nwbinspector needs, is plain Python that has no wheel.
        command += ["--group", "dev", "--no-binary", "asciitree"]
    locked = [*command, "--constraints", LOCK.name]
    trial = subprocess.run([*locked, "--dry-run"], capture_output=True, text=True)
    if "No solution found" not in trial.stderr:
        return locked
    print(f"Not all of {LOCK.name} fits this system; taking the newest that do.", file=sys.stderr)
    return command


def run(program, *arguments):
    """Hand over to a program of the prepared environment."""
    command = [shutil.which(program) or program, *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


def has_display():
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def need_display_packages(*, virtual):
    """On Linux, see to what a window needs; if `virtual`, also to Xvfb."""
    if sys.platform == "linux":
        missing = [package for package, file in _DISPLAY_LIBRARIES.items() if not _loads(file)]
        if virtual:
            missing += [name for name, tool in _VIRTUAL_DISPLAY.items() if not shutil.which(tool)]
        need_debian_packages(missing)


def private_uv():
    """A uv of our own, so that nothing is asked of the machine and nothing on it changes."""
    home = ROOT / ".tools" / f"uv-{_UV_VERSION}"
    if not shutil.which("uv", path=_programs(home)):
        print("Setting up the environment in .venv. This happens once.", file=sys.stderr)
        if subprocess.run(
            [sys.executable, "-c", "import ensurepip"], capture_output=True
        ).returncode:
            need_debian_packages([f"python3.{sys.version_info.minor}-venv"])
        _step([sys.executable, "-m", "venv", "--clear", home], "Python could not make a venv.")
        pip = [_programs(home) / "python", "-m", "pip", "--disable-pip-version-check", "--quiet"]
        _step([*pip, "install", f"uv=={_UV_VERSION}"], "uv could not be downloaded.")
    return shutil.which("uv", path=_programs(home))


def need_debian_packages(packages):
    if not packages:
        return
    if not (shutil.which("apt-get") and os.geteuid() == 0):
        sys.exit(
            "Some system packages are missing. Install them, then run this again. "
            f"On Debian or Ubuntu:\n\n    sudo apt-get install {' '.join(packages)}\n"
        )
    print(f"Installing {' '.join(packages)}", file=sys.stderr)
    os.environ["DEBIAN_FRONTEND"] = "noninteractive"
    _step(["apt-get", "update", "-qq"], "The list of system packages could not be fetched.")
    _step(
        ["apt-get", "install", "-qq", "--no-install-recommends", *packages],
        "The system packages could not be installed.",
    )


def _loads(library):
    try:
        return bool(ctypes.CDLL(library))
    except OSError:
        return False


def _programs(environment):
    return environment / ("Scripts" if os.name == "nt" else "bin")


def _step(command, failure):
    if subprocess.call(command, stdout=sys.stderr):
        sys.exit(f"{failure} The cause is above; mend it and run this again.")
