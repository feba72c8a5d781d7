#!/usr/bin/env bash
# Usage: tools/dist_train.sh CONFIG PROCESSES [arguments of train_em.py]
set -euo pipefail
[ $# -ge 2 ] || { sed -n 's/^# Usage/Usage/p' "$0" >&2; exit 2; }
exec python -m torch.distributed.run \
    --nnodes="${NNODES:-1}" --node-rank="${NODE_RANK:-0}" --nproc-per-node="$2" \
    --master-addr="${MASTER_ADDR:-127.0.0.1}" --master-port="${PORT:-29500}" \
    "$(dirname "$0")/train_em.py" "$1" --launcher pytorch "${@:3}"
