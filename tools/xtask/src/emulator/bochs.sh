#!/bin/sh
# Builds Bochs in the current directory, and leaves it there as `bochs`.
#
# Debian's own binary has the debugger compiled in, which makes it slow, and needs GTK. The source is
# that of Debian 13, fetched with package lists of its own so that the system's are left alone.
set -eu

# shellcheck disable=SC2016 # apt expands it
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m 1 '/debian/$')
mkdir -p apt/lists/partial apt/cache
echo "deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" \
    >apt/sources.list
cat >apt/conf <<CONF
Dir::Etc::sourcelist "$PWD/apt/sources.list";
Dir::Etc::sourceparts "-";
Dir::Cache "$PWD/apt/cache";
Dir::State::lists "$PWD/apt/lists";
APT::Sandbox::User "$(id -un)";
CONF
apt-get -qq -c apt/conf update
apt-get -qq -c apt/conf source --tar-only bochs
tar xf bochs_*.orig.tar.*
cd bochs-*/

# Bochs 3.0 masks the host's interrupts after a VM entry with IF clear, so such a guest hangs it.
sed -i 's/^  BX_CPU_THIS_PTR in_vmx_guest = true;/& handleInterruptMaskChange();/' cpu/vmx.cc
grep -q 'in_vmx_guest = true; handleInterruptMaskChange' cpu/vmx.cc

if ! {
    CXXFLAGS='-O2 -w' ./configure --enable-vmx=2 --enable-x86-64 --enable-avx --enable-evex \
        --enable-cpu-level=6 --enable-all-optimizations --enable-pci --enable-e1000 \
        --with-nogui --disable-docbook --disable-plugins --disable-readline &&
        make -j"$(nproc)" bochs
} >log 2>&1; then
    tail log >&2
    exit 1
fi
mv bochs ..
