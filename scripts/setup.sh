#!/usr/bin/env bash
# Prepare a Debian 12 or 13 machine: QGIS from apt if it is missing, the rest in .venv.
# With PACKAGES=oldest or newest, .venv gets that set instead: see docs/releasing.md.
set -euo pipefail
cd "$(dirname "$0")/.."

# QGIS belongs to the system's Python, which need not be the python3 on the PATH.
python=/usr/bin/python3

# The tests also run the plugin on apt's own shapely, which is 1.8 on Debian 12.
missing=()
for package in make qgis qgis-providers gdal-bin xvfb xauth python3-{qgis,gdal,scipy,shapely,venv}; do
    if [[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]]; then
        missing+=("$package")
    fi
done
if ((${#missing[@]})); then
    echo "Seamweave needs QGIS. Installing with apt: ${missing[*]}"
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

requirements=requirements-dev.txt
[[ -z ${PACKAGES:-} ]] || requirements=scripts/requirements-$PACKAGES.txt
if [[ -x .venv/bin/python ]] && cmp -s "$requirements" .venv/requirements.txt; then
    exit 0
fi
echo "Installing Python packages in .venv"
.venv/bin/pip --version &>/dev/null || "$python" -m venv --system-site-packages "$(realpath -m .venv)"
# GDAL's and QGIS's bindings were built against this numpy: pip must not replace it unasked.
option=numpy==$("$python" -c 'import numpy; print(numpy.__version__)')
[[ -z ${PACKAGES:-} ]] || option=--upgrade
.venv/bin/python -m pip install --quiet "$option" -r "$requirements"
cp "$requirements" .venv/requirements.txt
