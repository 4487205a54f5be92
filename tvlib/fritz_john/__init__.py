"""Section 4 as a tool: multipliers, constraint qualifications, FJ1-SSOSC and FJ2-SSOSC."""

from tvlib.fritz_john.certificate import CONDITIONS, Certificate, Witness
from tvlib.fritz_john.conditions import ROUNDING
from tvlib.fritz_john.readings import DOUBT, TOLERANCE, certify

__all__ = ["CONDITIONS", "DOUBT", "ROUNDING", "TOLERANCE", "Certificate", "Witness", "certify"]
