"""Autoscalers, as Kubernetes and KEDA run them.

policy.py      how many replicas are wanted: plain arithmetic, which knows no engine
pods.py        the replicas that were asked for, and which of them take visits
controller.py  scrapes a run, applies the policy, and starts and stops replicas
record.py      what held an autoscaler back, and how its count swung
quiet.py       which stretches of a long day a short sample can stand for
effort.py      how many runs an answer gets
"""
