"""A real Jupyter kernel, on loopback."""

import pytest
from jupyter_client.manager import start_new_kernel

CELLS = """
import time, tmsk_dist as tmsk
def simulate(a, b, rng):
    time.sleep(0.02)
    return a * SLOPE + b + rng.normal(scale=0.01)
SLOPE = 2
from tmsk_dist import progress
progress.QUIET_SECONDS = 0.2
def study():
    return tmsk.run(simulate, inputs={"a": (0, 1), "b": range(3)}, runs=60, store="nb.zarr", workers=1)
"""


@pytest.mark.slow
def test_a_function_of_a_notebook_runs_with_progress_and_summaries(tmp_path):
    manager, kernel = start_new_kernel(cwd=str(tmp_path), startup_timeout=120)

    def execute(code):
        shown = {}
        kernel.execute_interactive(
            code, timeout=300, output_hook=lambda own: shown.setdefault(own["msg_type"], []).append(own["content"])
        )
        return shown

    try:
        shown = execute(CELLS + "study()")
        assert not shown.keys() & {"error", "stream"}, shown
        assert len(shown["display_data"]) == 1
        bars = [own["data"]["text/html"] for own in shown["update_display_data"]]
        assert len(set(bars)) > 3
        assert any(' max="60"></progress> Simulating' in bar for bar in bars)
        assert bars[-1] == ""
        assert "60 runs done" in shown["execute_result"][0]["data"]["text/html"]
        assert "RMSE" in execute("study().model")["execute_result"][0]["data"]["text/html"]
        assert execute("\n\n" + CELLS + "study();").keys() == {"status", "execute_input"}
        assert "has changed" in execute("SLOPE = 3; study()")["error"][0]["evalue"]
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
