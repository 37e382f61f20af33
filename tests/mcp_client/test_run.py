"""`praxis-worm run` between the `mcp` package's client and server.py. Start it through localstack/run."""

import asyncio
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import unittest
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from mcp import ClientSession, StdioServerParameters, stdio_client
from mcp.types import TextContent

SERVER = Path(__file__).with_name("server.py")


class Run(unittest.IsolatedAsyncioTestCase):
    def setUp(self) -> None:
        self.home = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.spool = self.home / ".local/state/praxis-worm/spool"
        self.log = self.enterContext((self.home / "client.log").open("a"))
        self.settings = {
            name: os.environ[name] for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION")
        }
        self.settings |= {
            "AWS_ENDPOINT_URL": os.environ["WORM_TEST_ENDPOINT"],
            "AWS_EC2_METADATA_DISABLED": "true",
            "PRAXIS_WORM_STORE": f"s3://mcp-{secrets.token_hex(8)}/praxis",
            "PRAXIS_WORM_SOURCE": "laptop",
            "PRAXIS_AUDIT_RETENTION_DAYS": "1",
            "PRAXIS_EVIDENCE_RETENTION_DAYS": "1",
        }
        self.worm("init")

    async def asyncSetUp(self) -> None:
        # Debug mode warns of each `worm` call, which blocks on purpose.
        asyncio.get_running_loop().set_debug(False)

    def env_file(self, **changes: str) -> str:
        path = self.home / f"{secrets.token_hex(4)}.env"
        path.write_text("".join(f"{name}={value}\n" for name, value in (self.settings | changes).items()))
        return str(path)

    def worm(self, *arguments: str, exits: tuple[int, ...] = (0,)) -> Any:  # noqa: ANN401
        command = ["praxis-worm", *arguments, "--json", "--env-file", self.env_file()]
        variables = {"HOME": str(self.home), "PATH": os.environ["PATH"]}
        done = subprocess.run(command, check=False, env=variables, capture_output=True, text=True)
        self.assertIn(done.returncode, exits, done.stdout + done.stderr)
        return json.loads(done.stdout)

    @asynccontextmanager
    async def window(self, *server_flags: str, **changes: str) -> AsyncIterator[ClientSession]:
        arguments = ["run", "--env-file", self.env_file(**changes), "--interval", "200ms"]
        arguments += ["--", sys.executable, str(SERVER), *server_flags]
        server = StdioServerParameters(command="praxis-worm", args=arguments, env={"HOME": str(self.home)})
        unparsed: list[Exception] = []

        async def note(message: object) -> None:
            if isinstance(message, Exception):
                unparsed.append(message)

        async with stdio_client(server, self.log) as streams, ClientSession(*streams, message_handler=note) as session:
            await session.initialize()
            yield session
        self.assertEqual(unparsed, [])

    async def call(self, session: ClientSession) -> Any:  # noqa: ANN401
        content = (await session.call_tool("environment", {})).content[0]
        assert isinstance(content, TextContent)
        return json.loads(content.text)

    async def until(self, condition: Callable[[], bool]) -> None:
        async with asyncio.timeout(120):
            while not condition():
                await asyncio.sleep(0.1)

    def shipped(self) -> int:
        return sum(trail["segments"] > 0 for trail in self.worm("list", exits=(0, 2)).get("watched", []))

    async def assert_archived(self, *records: int) -> None:
        """On a slow machine the client's kill can come before the store's answer, and the next run then finishes."""

        def is_cleared() -> bool:
            if any(self.spool.iterdir()):
                self.worm("archive", "--spool", "--remove")
            return not any(self.spool.iterdir())

        await self.until(is_cleared)
        bundles = self.worm("list")["bundles"]
        self.assertCountEqual(
            [(one["verdict"], one["records"]) for one in bundles], [("intact", count) for count in records]
        )
        self.worm("verify", "--strict")
        self.worm("status")

    async def test_two_windows_each_get_a_locked_trail_and_no_credentials(self) -> None:
        async with self.window() as first:
            async with self.window() as second:
                variables = (await self.call(first))["variables"]
                self.assertEqual([name for name in variables if "AWS_" in name or "PRAXIS_WORM" in name], [])
                await self.call(second)
                await self.until(lambda: self.shipped() == 2)
            await self.call(first)
            self.assertTrue(self.worm("verify", "--quick")["ok"])
        self.assertEqual((self.home / "client.log").read_text().count("approval token 1234\n"), 3)
        await self.assert_archived(3, 2)

    async def test_a_server_that_the_client_must_terminate_still_writes_its_checkpoint(self) -> None:
        async with self.window("--linger") as session:
            await self.call(session)
        await self.assert_archived(2)

    async def test_the_server_outlives_a_killed_run_and_its_trail_is_archived_later(self) -> None:
        async with self.window() as session:
            os.kill((await self.call(session))["run"], signal.SIGKILL)
            self.assertEqual(self.worm("archive", "--spool", "--remove")["bundles"], [])
        await self.until(lambda: any(self.spool.glob("*/anchor.jsonl")))
        await self.assert_archived(2)

    async def test_a_silent_store_stops_nothing_and_the_next_window_makes_up_for_it(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as silent:
            async with self.window(AWS_ENDPOINT_URL=f"http://127.0.0.1:{silent.getsockname()[1]}") as session:
                await self.call(session)
        (item,) = self.worm("status", exits=(2,))["attention"]
        self.assertIn("waits in the spool: the store had not yet confirmed it", item["message"])
        (left,) = self.spool.iterdir()
        async with self.window():
            await self.until(lambda: not left.exists())
        await self.assert_archived(2, 1)


if __name__ == "__main__":
    unittest.main()
