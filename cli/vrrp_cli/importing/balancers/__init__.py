"""Reads what MetalLB and kube-vip are set up with, and turns it into pools and routers."""
