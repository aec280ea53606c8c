"""The program whose files are `checkpoint-v3.jsonl`, `result-v3.json` and `sweep-v2.json`.

It has readout probes and a decoder's confidence, which those versions added. It wrote them by:

    PYTHONPATH=tests python tests/storage/samples/version3.py

Never write them again once they are released.
"""

from pathlib import Path

import cirq
from decoder import Decoder
from misreading import Misreading

from mitiq_mixed import DualExecutor, MixedRichardsonFactory

FOLDER = Path(__file__).parent
CIRCUIT, Z = cirq.Circuit([cirq.Y(cirq.q(0))] * 10), cirq.Z(cirq.q(0))


def sweep(checkpoint):
    device = DualExecutor(logical=Decoder().mode(), physical=Misreading().mode())
    factory = MixedRichardsonFactory([1], [1, 3], shots=2000, checkpoint=checkpoint)
    factory.sweep(CIRCUIT, device, Z)
    return factory


if __name__ == "__main__":
    result = sweep(FOLDER / "checkpoint-v3.jsonl").result
    result.save(FOLDER / "sweep-v2.json")
    result[0, 0].save(FOLDER / "result-v3.json")
