"""`kube-vrrp demo`."""
