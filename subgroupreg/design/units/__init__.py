"""Patients, visits, clusters and strata."""
