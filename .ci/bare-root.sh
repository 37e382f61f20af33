# Runs the command as a container engine would run the image. Sourced by ./container and ./kubernetes, which set
# $scratch. Needs root.
# shellcheck shell=bash disable=SC2154

image=$scratch/image
image_user=$(sed -n 's/^USER //p' Dockerfile)
entrypoint=$(sed -n 's/^ENTRYPOINT //p' Dockerfile | jq -r '.[0]')

fail() {
  echo "$0: $1" >&2
  exit 1
}

# make_image BINARY: adds the mount points and the one file that an engine would.
make_image() {
  deploy/container/assemble "$1" "$image"
  mkdir -p "$image"/{dev,proc,var/lib/praxis,var/lib/praxis-worm}
  touch "$image/dev/null"
  echo '127.0.0.1 localhost' >"$image/etc/hosts"
}

# exec_in_image ARGUMENT...: replaces this shell with the entry point, on a read-only root. It gets only the array
# `variables`, of NAME=VALUE, and the array `mounts`, of ro:SOURCE:TARGET or rw:SOURCE:TARGET.
exec_in_image() {
  local script one mode source target
  script="mount --bind -o ro '$image' '$image'; mount -t proc proc '$image/proc'; mount --bind /dev/null '$image/dev/null'"
  for one in "${mounts[@]}"; do
    IFS=: read -r mode source target <<<"$one"
    script+="; mount --bind -o $mode '$source' '$image$target'"
  done
  exec unshare --mount sh -ec "$script; exec \"\$@\"" sh setpriv --no-new-privs \
    env -i "${variables[@]}" "$(command -v chroot)" --userspec="$image_user" "$image" "$entrypoint" "$@"
}

# volume FOLDER: makes it if need be, for the image's user.
volume() { install -d -o "${image_user%:*}" -g "${image_user#*:}" "$1"; }
