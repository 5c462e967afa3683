#!/bin/sh
# Builds dmalab.exe on Linux, and runs the demo with it under wine.
#
#   deploy/build-windows.sh [--debug] [--check]
#
# It needs MinGW-w64 and wine (on Debian: gcc-mingw-w64-x86-64, wine and wine64), and either
# `rustup target add x86_64-pc-windows-gnu` or the source of Rust's standard library.
# --debug builds without optimising; --check only compiles.
set -eu
cd "$(dirname "$0")/.."

target=x86_64-pc-windows-gnu
profile=release
folder=release
action=build
for argument; do
    case $argument in
        --debug) profile=dev folder=debug ;;
        --check) action=check ;;
        *) echo "usage: $0 [--debug] [--check]" >&2; exit 2 ;;
    esac
done
output=${CARGO_TARGET_DIR:-$PWD/target}/$target

need() {
    command -v "$1" > /dev/null || { echo "$1 is missing: install $2" >&2; exit 1; }
}
need x86_64-w64-mingw32-gcc "MinGW-w64 (gcc-mingw-w64-x86-64)"
[ $action = check ] || need wine "wine and wine64"

set --
if ! [ -d "$(rustc --print target-libdir --target $target)" ]; then
    library=$(rustc --print sysroot)/lib/rustlib/src/rust/library
    if ! [ -d "$library" ]; then
        echo "Rust has no standard library for Windows: run \`rustup target add $target\`" >&2
        exit 1
    fi
    # Building the standard library is a nightly feature, and leaves out its two start-up objects.
    export RUSTC_BOOTSTRAP=1
    mkdir -p "$output/startup"
    for name in rsbegin rsend; do
        rustc --target $target --emit obj -A warnings -o "$output/startup/$name.o" "$library/rtstartup/$name.rs"
    done
    export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUSTFLAGS="-L $output/startup"
    set -- -Z build-std
fi
cargo $action "$@" --locked --target $target --profile $profile --bin dmalab
[ $action = build ] || exit 0

scratch=$(mktemp -d)
export WINEPREFIX="$scratch/wine" WINEDEBUG="${WINEDEBUG:--all}"
trap 'wineserver --kill 2> /dev/null || true; rm -rf "$scratch"' EXIT
program=$(realpath "$output/$folder/dmalab.exe")
wine wineboot --init 2> "$scratch/wineboot.log" || { cat "$scratch/wineboot.log" >&2; exit 1; }
# Rust takes its random numbers from a library that Windows 10 has, and wine 8.0 lacks.
library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
[ -e "$library" ] || x86_64-w64-mingw32-gcc -shared -x c -o "$library" - -ladvapi32 <<'END'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) { return RtlGenRandom(data, size); }
END
cp config/device.toml config/device.s16p "$scratch"
(cd "$scratch" && wine "$program" demo --device device.toml --out demo) ||
    { echo "The demo failed under wine. WINEDEBUG=err+all may say why" >&2; exit 1; }
test -s "$scratch/demo/model.npz"
echo "The demo ran under wine with $program"
