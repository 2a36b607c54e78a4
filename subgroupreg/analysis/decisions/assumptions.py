"""What every decision from a study without randomisation must say."""

UNCONFOUNDED = "The study was not randomised, so this assumes that no confounder went unmeasured."
# Whom a result is about, for each target.
AMONG = {
    "all": "",
    "treated": ", among patients like those who were treated",
    "overlap": ", among patients who might get any arm",
}
