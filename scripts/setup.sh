#!/usr/bin/env bash
# Prepare a Debian 12 or 13 machine: QGIS from apt if it is missing, the rest in .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

# QGIS belongs to the system's Python, which need not be the python3 on the PATH.
python=/usr/bin/python3

missing=()
for package in make qgis qgis-providers gdal-bin python3-{qgis,gdal,scipy,venv}; do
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

if [[ -x .venv/bin/python ]] && cmp -s requirements-dev.txt .venv/requirements.txt; then
    exit 0
fi
echo "Installing Python packages in .venv"
.venv/bin/pip --version &>/dev/null || "$python" -m venv --system-site-packages .venv
# GDAL's and QGIS's bindings were built against this numpy: pip must not replace it.
numpy=$("$python" -c 'import numpy; print(numpy.__version__)')
.venv/bin/python -m pip install --quiet "numpy==$numpy" -r requirements-dev.txt
cp requirements-dev.txt .venv/requirements.txt
