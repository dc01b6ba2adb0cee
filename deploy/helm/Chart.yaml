apiVersion: v2
name: pir-seat
description: One seat of a private-lookup system, as a gateway and workers on object storage
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.26.0-0"
