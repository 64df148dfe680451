"""Print the level of every block of every source. Needs only pyzmq and NumPy.

python tools/examples/consume_plain.py tcp://127.0.0.1:5555
"""

import json
import sys

import numpy as np
import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe("audio/")
    socket.subscribe("end/")
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
    while True:
        topic, text, payload = socket.recv_multipart()
        if topic == b"end/":
            break
        header = json.loads(text)
        samples = np.frombuffer(payload, "<f4").reshape(header["shape"])
        level = 10 * np.log10(np.mean(samples**2) + 1e-12)
        print(f"{header['start'] / header['rate']:8.3f} s  source {header['source']}  {level:6.1f} dB", flush=True)
