"""TDMS segments in the layouts that npTDMS reads but cannot write."""

import struct

import numpy as np


def segment(counts, layout, order="<", chunks=1, closed=True):
    """Rows of 16-bit `counts` at 2000 Hz, scaled by a half: contiguous, interleaved or daqmx."""

    def pack(codes, *values):
        return struct.pack(order + codes, *values)

    def text(value):
        return pack("I", len(value)) + value.encode()

    properties = [
        text("wf_increment") + pack("Id", 10, 0.0005),
        text("NI_Number_Of_Scales") + pack("II", 7, 1 + (scale := int(layout == "daqmx"))),
        text(f"NI_Scale[{scale}]_Scale_Type") + pack("I", 0x20) + text("Linear"),
        text(f"NI_Scale[{scale}]_Linear_Slope") + pack("Id", 10, 0.5),
        text(f"NI_Scale[{scale}]_Linear_Y_Intercept") + pack("Id", 10, 0),
        text(f"NI_Scale[{scale}]_Linear_Input_Source") + pack("II", 7, 0 if scale else 2**32 - 1),
    ]
    width, length = len(counts), counts.shape[1] // chunks
    metadata = pack("I", width)
    for row in range(width):
        metadata += text(f"/'g'/'i{row}'")
        if layout == "daqmx":
            metadata += pack("IIIQI", 0x1269, 2**32 - 1, 1, length, 1)
            metadata += pack("5III", 3, 0, 2 * row, 0, 0, 1, 2 * width)
        else:
            metadata += pack("IIIQ", 20, 2, 1, length)
        metadata += pack("I", len(properties)) + b"".join(properties)
    stored = np.stack(np.split(counts, chunks, axis=1)) if layout == "contiguous" else counts.T
    data = stored.astype(order + "i2").tobytes()
    flags = (
        0b1110 | {"contiguous": 0, "interleaved": 32, "daqmx": 128}[layout] | 64 * (order == ">")
    )
    size = len(metadata) + len(data) if closed else 2**64 - 1
    lead_in = b"TDSm" + struct.pack("<I", flags) + pack("IQQ", 4713, size, len(metadata))
    return lead_in + metadata + data
