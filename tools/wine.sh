#!/usr/bin/env bash
# Run the Windows build of Python under Wine, on this checkout: tools/wine.sh -m weedrx demo
# The first run builds .venv-wine (1.4 GB) and needs wine, binutils, micromamba and pip.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
home=${WEEDRX_WINE:-$root/.venv-wine}
python=${PYTHON:-python3}

for program in wine ld micromamba; do
    command -v $program >/dev/null || { echo "Install $program first." >&2; exit 1; }
done

export WINEPREFIX=$home/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=;ucrtbase=n,b'
export WINEPATH="Z:$home/py;Z:$home/py/Library/bin"

set_up_wine() {
    micromamba create --quiet --yes --prefix "$home/py" --platform win-64 -c conda-forge python=3.12
    wineboot --init
    wine winecfg -v win10
    # Otherwise a crash opens a debugger, and waits.
    wine reg add 'HKLM\Software\Microsoft\Windows NT\CurrentVersion\AeDebug' /v Debugger /d '' /f
    # Wine 8.0 lacks propsys.VariantToString, and ProcessPrng, which Rust's libraries call.
    rm -f "$home/py/DLLs/_wmi.pyd"
    printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' \
        >"$home/prng.def"
    ld -m i386pep --shared -e 0 -o "$home/py/bcryptprimitives.dll" "$home/prng.def"
    touch "$home/.wine"
}

install_wheels() {
    local install=("$python" -m pip install --quiet --target "$home/site" --no-compile
        --constraint "$root/constraints.txt")
    rm -rf "$home/site"
    "$python" - "$root/pyproject.toml" >"$home/needs.txt" <<'END'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    print(*(need.partition(";")[0] for need in tomllib.load(file)["project"]["dependencies"]), sep="\n")
END
    # pip judges markers by this computer, so those that only Windows needs are named here.
    "${install[@]}" --platform win_amd64 --python-version 3.12 --only-binary :all: \
        --requirement "$home/needs.txt" colorama tzdata \
        pytest pytest-timeout hypothesis httpx psutil pyshp pynmeagps openpyxl fiona
    # weedrx is installed for its metadata. The checkout comes before it on the path.
    "${install[@]}" --no-deps isoxml xsdata lazy-importer defusedxml odfpy "$root"
    # Wine 8.0 lacks CopyFile2, and CM_MapCrToWin32Err, with which pyserial lists ports.
    cat >"$home/site/sitecustomize.py" <<'END'
import _winapi, sys, types
del _winapi.CopyFile2
ports = sys.modules["serial.tools.list_ports_windows"] = types.ModuleType("ports")
ports.comports = lambda include_links=False: []
END
    touch "$home/.wheels"
}

mkdir -p "$home"
[ -e "$home/.wine" ] || set_up_wine </dev/null 2>&1 | cat
[ "$home/.wheels" -nt "$root/constraints.txt" ] || install_wheels

# Under Wine, Python cannot write to a file or read a terminal, so both ends are pipes.
PYTHONPATH="Z:$root;Z:$home/site" wine "$home/py/python.exe" "$@" </dev/null 2>&1 | cat
