"""Everything slow that can be done before the first tick is evaluated."""

import logging

from monitor.config import Config
from monitor.engine.plan import Plan, make_plan
from monitor.engine.rehearsal import helped_to_compile, precompile

log = logging.getLogger(__name__)


def prepare(config: Config, *, announce: bool = True) -> Plan:
    with helped_to_compile(config):
        plan = make_plan(config)
        for group in plan.groups if announce else ():
            for family in group.families:
                log.info("%s", group.describe(family))
        for group in plan.groups:
            precompile(group)
    return plan
