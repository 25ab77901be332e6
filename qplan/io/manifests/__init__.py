"""Kubernetes manifests, as `kubectl get -o yaml` and `helm template` print them.

A manifest is only data. Its messages quote names, and the few values that qplan uses, but never a line of it,
since that may hold a secret.

objects.py    the objects in a file, with the line of each value
workloads.py  a Deployment or StatefulSet, as the fields of a station
hpa.py        its HorizontalPodAutoscaler
keda.py       or its ScaledObject
"""
