"""Unattended and spread-out work: the Prefect flows, the inbox, reprocessing, and the workers that solve passes."""
