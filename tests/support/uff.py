"""Universal Files, written by pyuff."""

import numpy as np
import pyuff


def record(values, name="ia", start_s=0.0, rate_hz=2000, **fields):
    return {
        "type": 58,
        "binary": 0,
        "func_type": 1,
        "id1": name,
        "rsp_node": 1,
        "rsp_dir": 1,
        "ref_node": 0,
        "ref_dir": 0,
        "abscissa_spacing": 1,
        "abscissa_spec_data_type": 17,
        "ordinate_spec_data_type": 12,
        "orddenom_spec_data_type": 0,
        "data": np.array(values),
        "x": start_s + np.arange(len(values)) / rate_hz,
    } | fields


def write(path, records, double=True):
    path.unlink(missing_ok=True)
    pyuff.UFF(str(path)).write_sets(records, "add", force_double=double)
    return path
