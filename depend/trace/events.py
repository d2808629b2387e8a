"""The kinds of record that a trace holds."""

OUTAGE = "outage"
SYSTEM_OUTAGE = "system_outage"
ERROR = "error"
LIFETIME = "lifetime"
SAMPLE = "sample"
STAGES = ("injected", "activated", "detected", "masked", "overwritten", "recovered", "failed")
EVENTS = (OUTAGE, SYSTEM_OUTAGE, ERROR, LIFETIME, SAMPLE, *STAGES)

# The kinds of log, each with what it is called in print.
KINDS = {
    "outages": "a list of outages",
    "totals": "totals of downtime by period",
    "incidents": "incidents with a time to resolve",
    "updates": "updates on incidents",
    "transitions": "down and up events",
    "polls": "polled status",
    "events": "failures or errors with no length",
    "lives": "a table of lives",
    "service": "dates of service",
    "snapshots": "daily snapshots",
}
