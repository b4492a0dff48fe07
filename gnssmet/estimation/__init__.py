"""Zenith delays from carrier phases: preprocessing, observation model, adjustment, ambiguities.

`network.estimate` calls the stages in order. A constant marked "judgement" is an engineering
choice with no published source; docs/network-solution.md has the accuracy reached with them all.
"""
