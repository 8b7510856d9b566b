#!/bin/sh
# What a booted Linux would have running, and a console that can be told from a black screen.
export SYSTEMD_IGNORE_CHROOT=1
/usr/lib/systemd/systemd-udevd --daemon
udevadm trigger --action=add --subsystem-match=input --subsystem-match=drm
udevadm settle
for tty in /dev/tty1 /dev/tty2; do printf '\033[44m\033[8]\033[2J\033[?25l' >"$tty"; done
export XDG_RUNTIME_DIR=/tmp XDG_CACHE_HOME=/tmp WAYLAND_DISPLAY=wayland-test
export LIBSEAT_BACKEND=seatd
for icd in /usr/share/vulkan/icd.d/lvp_icd*.json; do export VK_ICD_FILENAMES="$icd"; done
