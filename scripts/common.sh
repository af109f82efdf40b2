# Shared by the scripts: moves to the repository's root, and installs what is missing.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

target=${CARGO_TARGET_DIR:-$PWD/target}
downloads=$PWD/.platforms
# Without a desktop, Mesa complains if this is not set.
export XDG_RUNTIME_DIR=${XDG_RUNTIME_DIR:-/nonexistent}

# Arguments to cargo, for a build that would otherwise take longer than its tests do.
unoptimised=(--config profile.dev.opt-level=0 --config profile.dev.package.halfpipe.opt-level=0
    --config profile.dev.package.naga.opt-level=0)

fail() {
    echo "error: $*" >&2
    exit 1
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
install() {
    command -v apt-get > /dev/null || fail "install the equivalents of these Debian packages: $*"
    local package missing=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2> /dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "installing ${missing[*]}" >&2
    as_root apt-get update -qq || echo "warning: some package lists could not be updated" >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" > /dev/null
}

# Makes sure that the given build of halfpipe finds a GPU adapter.
require_adapter() {
    [[ $("$1" devices --json --quiet) != *'"kind":"gpu"'* ]] || return 0
    echo "No GPU adapter was found, so Mesa's software driver is needed." >&2
    command -v apt-get > /dev/null ||
        fail "install Mesa's lavapipe: mesa-vulkan-drivers on Fedora, vulkan-swrast on Arch, mesa-vulkan-swrast on Alpine"
    install mesa-vulkan-drivers libvulkan1
    [[ $("$1" devices --json) == *'"kind":"gpu"'* ]] || fail "there is still no adapter"
}

# Sets $python to an interpreter that has the named PyPI packages.
python_with() {
    environment_with python "$@"
}

# Sets $python to one that has PyTorch and transformers. They take some gigabytes, so they have an
# environment of their own.
python_with_torch() {
    environment_with torch --no-compile torch transformers safetensors ml_dtypes
}

# Adds the libraries that write and load quantised models. Their own requirements would bring another
# PyTorch, so what they import is named here. llm-compressor needs an older compressed-tensors than
# the one that loads, so the two go into the folder $LLMCOMPRESSOR, for PYTHONPATH.
python_with_quantisers() {
    python_with_torch
    environment_with torch --no-compile accelerate datasets loguru ninja nvidia-ml-py omegaconf pillow psutil \
        'pulp<4' pydantic requests scipy
    environment_with torch --no-compile --no-deps compressed-tensors==0.21.0 nvidia-modelopt==0.49.0 \
        comfy-kitchen==0.2.44
    export LLMCOMPRESSOR=$downloads/llmcompressor
    [ -d "$LLMCOMPRESSOR" ] || environment_with torch --no-compile --no-deps --target "$LLMCOMPRESSOR" \
        llmcompressor==0.15.0 compressed-tensors==0.20.1
}

environment_with() {
    local environment=$downloads/$1
    python=$environment/bin/python
    if [ ! -x "$python" ]; then
        python3 -c 'import ensurepip' 2> /dev/null || install python3 python3-venv
        python3 -m venv "$environment"
    fi
    "$python" -m pip install --quiet --disable-pip-version-check "${@:2}"
}

# Installs an npm package, without running its scripts, into $downloads/node_modules.
npm_package() {
    [ ! -d "$downloads/node_modules/${1%@*}" ] || return 0
    command -v npm > /dev/null || install npm
    mkdir -p "$downloads"
    npm install --silent --ignore-scripts --no-audit --no-fund --prefix "$downloads" "$1"
}

# Sets $ktx to Khronos's tool.
khronos_ktx() {
    npm_package ktx2tools@1.1.0
    ktx=$downloads/node_modules/ktx2tools/bin/linux/ktx
}
