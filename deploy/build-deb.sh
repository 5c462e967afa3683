#!/bin/sh
# Builds a Debian package and prints its path. Needs dpkg-dev.
# Usage: deploy/build-deb.sh [BINARY [FOLDER]]; by default it builds the release binary and writes to target/.
set -eu
umask 022
project=$(cd "$(dirname "$0")/.." && pwd)
if [ $# -eq 0 ]; then
    cargo build --release --locked --manifest-path "$project/Cargo.toml" --target-dir "$project/target"
fi
binary=$(realpath "${1:-$project/target/release/dmalab}")
folder=$(realpath "${2:-$project/target}")
version=$("$binary" --version | cut -d' ' -f2)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/dmalab
doc=$root/usr/share/doc/dmalab

cd "$project"
install -D --strip "$binary" "$root/usr/bin/dmalab"
install -D -m 644 deploy/dmalab.service "$root/lib/systemd/system/dmalab.service"
install -D -m 644 deploy/70-dmalab.rules "$root/lib/udev/rules.d/70-dmalab.rules"
install -D -m 644 deploy/dmalab.sysusers "$root/usr/lib/sysusers.d/dmalab.conf"
install -D -m 644 config/bench.toml "$root/etc/dmalab/bench.toml"
install -D -m 644 LICENSE "$doc/copyright"
cp -r --parents --no-preserve=mode docs config proto firmware-protocol/README.md \
    firmware-protocol/vectors.txt firmware-protocol/dmalab_board "$doc"
"$binary" completions bash | install -D -m 644 /dev/stdin "$root/usr/share/bash-completion/completions/dmalab"
install -D -t "$root/DEBIAN" deploy/debian/postinst deploy/debian/prerm
echo /etc/dmalab/bench.toml >"$root/DEBIAN/conffiles"
cp deploy/debian/control "$work/debian/control"

cd "$work"
depends=$(dpkg-shlibdeps -O "$root/usr/bin/dmalab" | cut -d= -f2-)
architecture=$(dpkg --print-architecture)
sed -e '1,/^$/d' -e "s/^Architecture: .*/Architecture: $architecture\nVersion: $version/" \
    -e "s/^Depends: .*/Depends: $depends/" debian/control >"$root/DEBIAN/control"
package=$folder/dmalab_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
