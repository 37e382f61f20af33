"""A small MCP server over stdio that keeps a trail, and ends as praxis does.

It writes a checkpoint at the end of its input or at SIGINT, and none at SIGTERM. With --linger it outstays its input,
like a server in the middle of a long call. It opens its log anew for each record.
"""

import hashlib
import json
import os
import sys
import time
from datetime import UTC, datetime
from typing import Any

ZEROS = "0" * 64


def canonical(value: dict[str, Any]) -> bytes:
    return json.dumps(value, sort_keys=True, separators=(",", ":")).encode()


def sealed(value: dict[str, Any], key: str) -> dict[str, Any]:
    return value | {key: hashlib.sha256(canonical(value)).hexdigest()}


def append(variable: str, value: dict[str, Any]) -> None:
    with open(os.environ[variable], "ab") as file:
        file.write(canonical(value) + b"\n")


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def merkle_root(leaves: list[bytes]) -> bytes:
    if len(leaves) == 1:
        return hashlib.sha256(b"\0" + leaves[0]).digest()
    half = 1 << ((len(leaves) - 1).bit_length() - 1)
    return hashlib.sha256(b"\1" + merkle_root(leaves[:half]) + merkle_root(leaves[half:])).digest()


class Trail:
    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []

    def record(self, tool: str, decision: str, args: dict[str, Any]) -> None:
        previous = self.records[-1]["entry_hash"] if self.records else ZEROS
        body = {"seq": len(self.records), "prev_hash": previous, "ts": now()}
        self.records.append(
            sealed(body | {"tool": tool, "decision": decision, "tier": "T0", "args": args}, "entry_hash")
        )
        append("PRAXIS_AUDIT_PATH", self.records[-1])

    def close(self) -> None:
        root = merkle_root([canonical(record) for record in self.records]).hex()
        head = {"seq": 0, "tree_size": len(self.records), "root_sha256": root}
        token = {"tsa": "local", "digest": root, "ts": now()}
        checkpoint = sealed(head | {"prev": ZEROS, "ts": now(), "token": token}, "checkpoint_hash")
        append("PRAXIS_EVIDENCE_PATH", checkpoint)
        append("PRAXIS_ANCHOR_PATH", head | {"checkpoint_hash": checkpoint["checkpoint_hash"]})


def answer(method: str, params: dict[str, Any], trail: Trail) -> dict[str, Any]:
    if method == "initialize":
        server = {"name": "trail", "version": "0"}
        return {"protocolVersion": params["protocolVersion"], "capabilities": {"tools": {}}, "serverInfo": server}
    if method == "tools/list":
        return {"tools": [{"name": "environment", "inputSchema": {"type": "object"}}]}
    trail.record(params["name"], "allowed", {})
    print("approval token 1234", file=sys.stderr, flush=True)
    return {"content": [{"type": "text", "text": json.dumps({"run": os.getppid(), "variables": dict(os.environ)})}]}


def main() -> None:
    trail = Trail()
    tiers = {
        f"{name}_retention_days": int(os.environ[f"PRAXIS_{name.upper()}_RETENTION_DAYS"])
        for name in ("audit", "evidence")
    }
    trail.record("praxis", "session", {"praxis_version": "0", "binary_sha256": ZEROS, "started_at": now()} | tiers)
    try:
        for line in sys.stdin:
            request = json.loads(line)
            if "id" in request:
                result = answer(request["method"], request.get("params", {}), trail)
                print(json.dumps({"jsonrpc": "2.0", "id": request["id"], "result": result}), flush=True)
        if "--linger" in sys.argv:
            time.sleep(120)
    except KeyboardInterrupt:
        pass
    finally:
        trail.close()


if __name__ == "__main__":
    main()
