"""The kube-vrrp command."""
