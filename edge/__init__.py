"""The statorwatch application: config, analysis, alarms and the service."""

import sys

from edge._moved import Redirect

sys.meta_path.append(Redirect())
