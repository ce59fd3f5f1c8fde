apiVersion: v2
name: kube-vrrp
description: Highly available virtual IPs for Kubernetes, elected with authenticated VRRP
type: application
version: 0.1.0
appVersion: 0.1.0
# The CRDs' rules use CEL's IP address functions.
kubeVersion: ">=1.31.0-0"
