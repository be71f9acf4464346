"""Puts on record the time that nothing was watched because the last run died."""

import logging
from datetime import datetime

from edge.clock import in_words, stamp, utc_now
from edge.store.log import Log
from edge.store.reader import OUTAGE
from edge.store.records import Spell

logger = logging.getLogger(__name__)

LONGEST_S = 3 * 365 * 86400.0  # a clock that says more had not been set


def record_outage(log: Log) -> None:
    last = log.read(lambda reader: reader.saved("status"), None)
    ended, log.ended = log.ended, None
    if ended:
        log.add_note("stop", f"stopped at {ended['at']}, which the log missed: {ended['reason']}")
    if ended or not last or last["monitor"]["state"] == "stopped":
        return
    outage_s = (utc_now() - datetime.fromisoformat(last["at"])).total_seconds()
    known = 0 <= outage_s < LONGEST_S
    text = f"{OUTAGE}: it was last heard of at {last['at']}, and started again at {stamp()}"
    text += f", {in_words(outage_s)} later" if known else ", by a clock that has been changed"
    logger.warning("%s", text)
    log.add_note("outage", text)
    log.add_outage(Spell("blind", last["at"], 0.0, outage_s * known, 1, OUTAGE))
