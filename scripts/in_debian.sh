#!/usr/bin/env bash
# Run a command on a copy of this checkout in a minimal Debian, to try another QGIS. Needs root.
#
#     scripts/in_debian.sh trixie /var/tmp/trixie make test    # Debian 13 has QGIS 3.40
#
# The folder is made on first use and kept. The make targets install what they need inside it.
set -euo pipefail
if (($# < 3)); then
    echo "Usage: $0 RELEASE FOLDER COMMAND..." >&2
    exit 2
fi
release=$1
root=$(realpath -m "$2")
shift 2
cd "$(dirname "$0")/.."

if [[ ! -e $root/.bootstrapped ]]; then
    command -v debootstrap >/dev/null || { apt-get update -qq && apt-get install -y -qq debootstrap; }
    debootstrap --variant=minbase --include=ca-certificates,make "$release" "$root"
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/throwaway"
    touch "$root/.bootstrapped"
fi
# Reach the package registries as this machine does.
for file in /etc/{hosts,resolv.conf,pip.conf,ssl/certs/ca-certificates.crt}; do
    [[ ! -e $file ]] || cp -L "$file" "$root$file"
done

# Each checkout has its own copy, and each set of PACKAGES its own environment.
copy=/src/$(basename "$PWD")${PACKAGES:+-$PACKAGES}
venv=/var/venvs/${PACKAGES:-usual}
rm -rf "${root:?}$copy"
mkdir -p "$root$copy" "$root$venv" "$root/src/shared"
git ls-files -z --cached --others --exclude-standard |
    tar -c --null --ignore-failed-read -T - | tar -x -C "$root$copy"
ln -sfnT "$venv" "$root$copy/.venv"

# The mounts belong to a namespace of their own, so they end with the command.
exec unshare --mount bash -ec '
    mount -t proc proc "$0/proc"
    mount --rbind /dev "$0/dev"
    [[ ! -d ../shared ]] || mount --bind -o ro ../shared "$0/src/shared"
    exec chroot "$0" env -C "$1" HOME=/root LANG=C.UTF-8 "${@:2}"' "$root" "$copy" "$@"
